"""Uses the MinIO client on its default settings, and prints what it saw."""

import json
import os
import sys
from pathlib import Path
from urllib.request import urlopen

from minio import Minio
from minio.commonconfig import CopySource
from minio.deleteobjects import DeleteObject

host = sys.argv[1].removeprefix("http://")
client = Minio(host, os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"], secure=False)
client.fput_object("fork", "minio/large.bin", "site/large.bin")
client.copy_object("fork", "minio/twin.jpg", CopySource("fork", "minio/old/photo.jpg"))
list(client.remove_objects("fork", [DeleteObject("minio/a.txt")]))
seen = {
    "intact": client.get_object("fork", "minio/large.bin").read() == Path("site/large.bin").read_bytes(),
    "twin": urlopen(client.presigned_get_object("fork", "minio/twin.jpg")).read().decode(),
    "listed": sorted(item.object_name for item in client.list_objects("fork", "minio/")),
}
print(json.dumps(seen))
