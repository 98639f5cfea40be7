"""Uses s3fs on its default settings, and prints what it saw."""

import json
import sys
from pathlib import Path

from s3fs import S3FileSystem

files = S3FileSystem(endpoint_url=sys.argv[1])
large = Path("site/large.bin").read_bytes()
with files.open("fork/s3fs/large.bin", "wb", block_size=5 << 20) as file:
    file.write(large[: 10 << 20])
with files.open("fork/s3fs/large.bin", "ab", block_size=10 << 20) as file:
    file.write(large[10 << 20 :])
files.copy("fork/s3fs/old/photo.jpg", "fork/s3fs/twin.jpg")
files.rm("fork/s3fs/a.txt")
entries = files.ls("fork/s3fs", detail=True)
seen = {
    "intact": files.cat("fork/s3fs/large.bin") == large,
    "twin": files.cat("fork/s3fs/twin.jpg").decode(),
    "listed": sorted(entry["name"].removeprefix("fork/") + "/" * (entry["type"] == "directory") for entry in entries),
}
print(json.dumps(seen))
