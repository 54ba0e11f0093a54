"""Limits on request size and content, as listed in docs/http-api.md."""

MIB = 1 << 20

MAX_UPLOAD_BYTES = 512 * MIB
MAX_UPLOAD_FILES = 2000
MAX_REQUEST_BYTES = MIB  # any request body except an upload
MAX_UPLOAD_BODY_BYTES = MAX_UPLOAD_BYTES + MAX_REQUEST_BYTES  # the files and their multipart headers
MAX_WORKSPACE_UPLOAD_BYTES = 16 * MIB
MAX_DRAFTS = 2
DRAFT_TTL_S = 3600.0
MAX_PLANNED_POINTS = 400
MAX_HITS_PER_POINT = 20
MAX_BANDS = 32
MAX_OVERRIDE_FREQUENCIES = 400  # in each of keep_hz and remove_hz
MAX_SIZE_MM = 1e6
DAMPING_FACTOR_RANGE = (0.25, 4.0)
MAX_SLOW_REQUESTS = 2  # concurrent; the other server threads stay free for polling and write requests

TOO_LARGE_MESSAGE = (
    f"Too large: an upload is limited to {MAX_UPLOAD_BYTES // MIB} MiB in {MAX_UPLOAD_FILES} files, "
    f"and any other request to {MAX_REQUEST_BYTES // MIB} MiB."
)
TOO_LARGE_FOR_WORKSPACE_MESSAGE = (
    f"Too large: a workspace's upload is limited to {MAX_WORKSPACE_UPLOAD_BYTES // MIB} MiB; send less."
)
TOO_LARGE_WITHOUT_TOKEN_MESSAGE = (
    "The operator's token is missing or wrong, and without it a request is limited to "
    f"{MAX_REQUEST_BYTES // MIB} MiB; open the link that the unit printed, or send the token."
)
