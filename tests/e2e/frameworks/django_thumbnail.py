"""Makes a thumbnail through Django's default storage, with the settings in the argument, and prints its URL."""

import io
import os
import sys

import django
from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from PIL import Image

STORAGES = {}
exec(sys.argv[1], {"STORAGES": STORAGES, "os": os})  # noqa: S102 - the very lines of the docs are under test
settings.configure(STORAGES=STORAGES)
django.setup()

with default_storage.open("photos/original.png") as original:
    image = Image.open(original)
    image.thumbnail((40, 40))
    encoded = io.BytesIO()
    image.save(encoded, "PNG")
print(default_storage.url(default_storage.save("thumbs/original.png", ContentFile(encoded.getvalue()))))
