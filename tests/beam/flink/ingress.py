"""A proxy that serves a port under a path, as an ingress serves Flink's REST API."""

import contextlib
import http.client
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Forward(BaseHTTPRequestHandler):
    def forward(self):
        port, prefix = self.server.behind
        if not self.path.startswith(f"{prefix}/"):
            return self.send_error(HTTPStatus.NOT_FOUND)
        headers = {"Content-Type": self.headers.get("Content-Type", "application/json")}
        body = b"".join(self._body())
        try:
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as behind:
                behind.request(self.command, self.path.removeprefix(prefix), body, headers)
                answer = behind.getresponse()
                content = answer.read()
        except (OSError, http.client.HTTPException):
            return self.send_error(HTTPStatus.BAD_GATEWAY)
        self.send_response(answer.status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return self.wfile.write(content)

    do_GET = do_POST = do_PATCH = forward

    def _body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            yield self.rfile.read(int(self.headers.get("Content-Length", 0)))
            return
        while size := int(self.rfile.readline(), 16):
            yield self.rfile.read(size + 2)[:-2]
        self.rfile.readline()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def ingress(port, prefix):
    """Yield the URL at which `port` is served."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Forward) as server:
        server.behind = port, prefix
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{prefix}"
        server.shutdown()
