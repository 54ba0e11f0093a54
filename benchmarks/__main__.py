"""Run all benchmarks, or the named ones, each in a separate process to isolate its memory use."""

import argparse
import subprocess
import sys

TOPICS = (
    "accuracy",
    "scoreboard",
    "robustness",
    "speed",
    "peer_packages",
    "long_recording",
    "service_load",
    "hit_latency",
    "history",
    "drift",
    "drift_properties",
    "ambient",
    "ads1x15",
    "plate",
    "material",
    "band_statistics",
    "slow_pi",
    "memory",
    "report_time",
    "modal_model",
    "accelerometers",
    "aliases",
    "polling",
    "classroom",
    "ambient_recordings",
    "ambient_structures",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of: {', '.join(TOPICS)}")
    topics = parser.parse_args().topics or TOPICS
    if unknown_topics := set(topics) - set(TOPICS):
        parser.error(f"unknown benchmark {min(unknown_topics)!r}; choose from {', '.join(TOPICS)}")
    has_failed = False
    for topic in topics:
        print(f"\n## {topic}\n", flush=True)
        has_failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{topic}"]).returncode != 0
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
