"""Runs one upload with tuspy. The argument is a job in JSON, and the output is its outcome in JSON."""
import asyncio
import json
import sys

from tusclient.client import TusClient
from tusclient.exceptions import TusCommunicationError


def upload(endpoint, path, options, stop_at=None, use_asyncio=False):
    client = TusClient(endpoint)
    uploader = (client.async_uploader if use_asyncio else client.uploader)(path, **options)
    started_at = uploader.offset
    if use_asyncio:
        asyncio.run(uploader.upload(stop_at))
    else:
        uploader.upload(stop_at)
    return {'url': uploader.url, 'startedAt': started_at, 'offset': uploader.offset}


try:
    print(json.dumps(upload(**json.loads(sys.argv[1]))))
except TusCommunicationError as error:
    print(json.dumps({'refused': error.status_code}))
