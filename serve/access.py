"""Who may call: the rule for addresses, TLS and the token."""

import hmac
import logging
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import grpc

from lithogen.errors import InputError
from lithogen.rpc import credentials, metadata
from serve import logs, metrics
from serve.calls import Refusal, answering
from serve.settings import Settings

_OPEN = "/grpc.health.v1.Health/"
"""Orchestrators' probes carry no token."""


class _Certificates(NamedTuple):
    identity: tuple[bytes, bytes]
    """The server's private key and its certificate chain."""
    clients: bytes | None
    """The authorities whose clients may call, if a client needs a certificate."""


class Access:
    """Making one raises InputError for settings that are unsafe, or files that are wrong."""

    def __init__(self, settings: Settings) -> None:
        _check_exposure(settings)
        self._settings = settings
        self._certificates, self._tokens = _certificates(settings), _tokens(settings)
        self._renewed: grpc.ServerCertificateConfiguration | None = None
        self._faults: dict[str, str] = {}
        self.interceptors = [_TokenCheck(lambda: self._tokens)] if self._tokens else []
        self.tls: grpc.ServerCredentials | None = None
        if first := self._certificates:
            # gRPC asks before each handshake, and takes None for no change.
            self.tls = grpc.dynamic_ssl_server_credentials(
                _configuration(first), lambda: self._renewed, bool(first.clients)
            )

    def reload(self) -> None:
        """Read the files again. If some are damaged, what they held before stays in force."""
        for what, read in (("certificates", self._read_tls), ("tokens", self._read_tokens)):
            try:
                if read():
                    metrics.RELOADS.labels(what, "loaded").inc()
                    logs.event("reloaded", what=what)
                self._faults.pop(what, None)
            except InputError as error:
                if self._faults.get(what) != str(error):
                    metrics.RELOADS.labels(what, "failed").inc()
                    logs.event("reload failed", logging.WARNING, what=what, cause=str(error))
                self._faults[what] = str(error)

    def _read_tls(self) -> bool:
        found = _certificates(self._settings)
        if found is None or found == self._certificates:
            return False
        self._certificates, self._renewed = found, _configuration(found)
        return True

    def _read_tokens(self) -> bool:
        before, self._tokens = self._tokens, _tokens(self._settings)
        return self._tokens != before


def _check_exposure(settings: Settings) -> None:
    """Refuse to listen beyond loopback unprotected, unless told to."""
    if settings.insecure:
        return
    protected = settings.tls_cert and (settings.token_file or settings.tls_client_ca)
    if not (protected or credentials.is_loopback(settings.host)):
        raise InputError(
            f"Other machines can reach {settings.host}. Give --tls-cert and --tls-key with "
            "--token-file or --tls-client-ca, or accept the risk with --insecure."
        )
    if settings.metrics_port is not None and not credentials.is_loopback(settings.metrics_host):
        raise InputError(
            f"Other machines can reach {settings.metrics_host}, and metrics are plain HTTP with no "
            "token. Keep --metrics-host on loopback, or accept the risk with --insecure."
        )


def _certificates(settings: Settings) -> _Certificates | None:
    if not (settings.tls_cert or settings.tls_key or settings.tls_client_ca):
        return None
    identity = credentials.read_identity(settings.tls_key, settings.tls_cert)
    path = settings.tls_client_ca
    return _Certificates(identity, credentials.read_authorities(path) if path else None)


def _configuration(certificates: _Certificates) -> grpc.ServerCertificateConfiguration:
    return grpc.ssl_server_certificate_configuration([certificates.identity], certificates.clients)


def _tokens(settings: Settings) -> list[bytes]:
    """List the headers that are accepted. The file has a token a line, and at least one."""
    if settings.token_file is None:
        return []
    lines = map(str.strip, credentials.read_token(settings.token_file).splitlines())
    return [credentials.bearer(token).encode() for token in list(filter(None, lines)) or [""]]


class _TokenCheck(grpc.aio.ServerInterceptor):  # type: ignore[misc]
    def __init__(self, accepted: Callable[[], list[bytes]]) -> None:
        self._accepted = accepted

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[grpc.RpcMethodHandler]],
        details: grpc.HandlerCallDetails,
    ) -> grpc.RpcMethodHandler:
        given = dict(details.invocation_metadata or ()).get(metadata.AUTHORIZATION, "")
        header = given.encode(errors="replace")
        allowed = any(hmac.compare_digest(header, token) for token in self._accepted())
        if allowed or details.method.startswith(_OPEN):
            return await continuation(details)
        return grpc.stream_stream_rpc_method_handler(_deny)


async def _deny(unread: object, context: grpc.aio.ServicerContext) -> None:
    async with answering("", context):
        raise Refusal(
            grpc.StatusCode.UNAUTHENTICATED,
            "The token is missing or wrong. Get it from the server's operator.",
        )
