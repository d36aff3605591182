"""The back end that several controllers can share. It needs the extra `postgresql`."""

from importlib.util import find_spec

from ....topologies import InputError

if find_spec("psycopg") is None:
    raise InputError("a ledger in PostgreSQL needs psycopg: pip install 'pricepath[postgresql]'")
