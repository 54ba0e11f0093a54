"""Conversion of the monitor's alarms, notices and condition to notifications."""

import time
import uuid
from collections.abc import Sequence
from typing import Protocol

from msgspec.structs import replace

from firmware_host.store.notification_outbox import (
    EventCursor,
    Notification,
    NotificationKind,
    NotificationOutbox,
)
from web_ui.station.records.monitoring import MonitorOverview, ShiftReport

NOTIFIED_CONDITIONS: dict[str, NotificationKind] = {"unknown": "unknown", "notice": "notice"}
# A condition is reported again only after it has been absent this long, so an intermittent one is sent once.
RECOVERY_DELAY_S = 3600.0


class EventSource(Protocol):
    """The monitor's methods that notifications need. Lists are newest first."""

    def get_overview(self) -> MonitorOverview: ...

    def list_alarms(self) -> Sequence[ShiftReport]: ...

    def list_notices(self) -> Sequence[ShiftReport]: ...


class EventCollector:
    """Queues one notification for each event after the outbox's cursor.

    The monitor stores its events and the cursor is stored with the notifications, so a crash between the
    two transactions neither loses nor repeats an event.
    """

    def __init__(self, device: str, outbox: NotificationOutbox) -> None:
        self._device, self._outbox = device, outbox
        self._last_overview_key: object = None
        self._last_seen_times_s = dict.fromkeys(NOTIFIED_CONDITIONS, time.monotonic())

    def collect_events(self, monitor: EventSource | None) -> None:
        """Queue the new events of `monitor`, which is None while monitoring is off."""
        if monitor is None:
            self._collect_condition("unknown", "Monitoring is switched off.")
            return
        overview = monitor.get_overview()
        overview_key = (overview.measurements, overview.condition, overview.open_alarms, overview.simulated)
        if overview_key != self._last_overview_key:  # listing the alarms queries the database
            self._collect_shifts(monitor.list_alarms(), monitor.list_notices(), overview)
            self._last_overview_key = overview_key
        # "shifted" outranks "unknown" on the page, but a person must still learn that measurements stopped.
        self._collect_condition("unknown" if overview.no_data_reason else overview.condition, overview.reason)

    def queue_test(self) -> None:
        self._queue_notification("test", "test notification", "Alarms and notices will arrive this way.")

    def _collect_shifts(
        self, alarms: Sequence[ShiftReport], notices: Sequence[ShiftReport], overview: MonitorOverview
    ) -> None:
        if cursor := self._outbox.cursor:
            new_notices = [notice for notice in notices if notice.id > cursor.last_notice_id]
            new_alarms = [alarm for alarm in alarms if alarm.id > cursor.last_alarm_id]
        else:  # of an existing history, only open alarms; the condition reports an open notice
            new_notices = []
            new_alarms = [alarm for alarm in alarms if alarm.is_open and not alarm.acknowledged]
        reported_conditions = cursor.reported_conditions if cursor else frozenset()
        self._outbox.cursor = EventCursor(
            last_alarm_id=alarms[0].id if alarms else 0,
            last_notice_id=notices[0].id if notices else 0,
            reported_conditions=reported_conditions | {"notice"} if new_notices else reported_conditions,
            is_simulated=overview.simulated,
        )
        for notice in reversed(new_notices):
            body = (
                notice.message
                if notice.explanation
                else f"{notice.message} This is not confirmed as an alarm."
            )
            self._queue_notification("notice", f"notice {notice.id}", body, notice.time)
        for alarm in reversed(new_alarms):
            body = f"{alarm.message} Inspect the structure, then acknowledge the alarm on the unit's page."
            self._queue_notification("alarm", f"alarm {alarm.id}", body, alarm.time)

    def _collect_condition(self, condition: str, reason: str) -> None:
        """Queue a notification if one of NOTIFIED_CONDITIONS has begun, or if "unknown" has ended."""
        if (cursor := self._outbox.cursor) is None:
            return
        now_s = self._last_seen_times_s[condition] = time.monotonic()
        reported_conditions = frozenset(
            name
            for name in NOTIFIED_CONDITIONS
            if name == condition
            or (
                name in cursor.reported_conditions
                and now_s - self._last_seen_times_s[name] < RECOVERY_DELAY_S
            )
        )
        self._outbox.cursor = replace(cursor, reported_conditions=reported_conditions)
        if condition in reported_conditions - cursor.reported_conditions:
            self._queue_notification(NOTIFIED_CONDITIONS[condition], f"condition {condition}", reason)
        elif "unknown" in cursor.reported_conditions - reported_conditions:
            self._queue_notification("recovery", f"condition {condition}", reason)

    def _queue_notification(
        self, kind: NotificationKind, subject: str, text: str, event_time_s: float | None = None
    ) -> None:
        cursor = self._outbox.cursor
        origin = " (simulated)" if cursor and cursor.is_simulated and kind != "test" else ""
        # Delivery may be days late, so the body states the time of the event.
        time_text = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(event_time_s))
        title, body = f"{self._device}{origin}: {subject}", f"{text}\nReported at {time_text}."
        self._outbox.add_notification(Notification(uuid.uuid4().hex, kind, title, body, frozenset()))
