"""HTTP calls on bare sockets, to a controller that can be made to keep them waiting."""

import http.client
import socket

ANY_PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
BODY = b'{"src": "s1", "dst": "s2", "rate": 1}'

# A controller whose engine stands still while a file named `hold` exists. It says so in `held`.
HELD = """
import os, sys, time
from pricepath.cli import main
if "ryu" in sys.argv:
    from pricepath.controller.ryu_manager import load_ryu
    load_ryu()
from pricepath.controller.admission.booking import Admission
admit = Admission.admit
def held(*arguments):
    while os.path.exists("hold"):
        open("held", "w").close()
        time.sleep(0.01)
    return admit(*arguments)
Admission.admit = held
main()
"""


def connect(controller):
    return socket.create_connection(("127.0.0.1", controller.url.rpartition(":")[2]), 60)


def post(route="/v1/flows", *headers, body=BODY):
    lines = (f"POST {route} HTTP/1.1", "Host: localhost", f"Content-Length: {len(body)}", *headers)
    return "\r\n".join((*lines, "", "")).encode() + body


def answer(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    return response, response.read()
