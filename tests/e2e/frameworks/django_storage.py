"""Uses Django's default storage, with the settings in the arguments, and prints what it saw."""

import json
import os
import sys
from urllib.request import urlopen

import django
from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage, storages

endpoint_settings, media_url_options = sys.argv[1:]
STORAGES = {}
exec(endpoint_settings, {"STORAGES": STORAGES, "os": os})  # noqa: S102 - the very lines of the docs are under test
STORAGES["linked"] = {**STORAGES["default"], "OPTIONS": json.loads(media_url_options)}
settings.configure(STORAGES=STORAGES)
django.setup()

name = default_storage.save("django/ü 1.txt", ContentFile(b"uploaded"))
seen = {
    "exists": [default_storage.exists(key) for key in (name, "django/old.txt", "django/absent.txt")],
    "read": default_storage.open("django/old.txt").read().decode(),
    "linked": [urlopen(default_storage.url(key)).read().decode() for key in (name, "django/old.txt")],
    "listed": default_storage.listdir("django")[1],
    "media_url": storages["linked"].url("shared/a b.txt"),
}
for key in (name, "django/old.txt"):
    default_storage.delete(key)
seen["after"] = [default_storage.exists(key) for key in (name, "django/old.txt")]
print(json.dumps(seen))
