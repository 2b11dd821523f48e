"""Who may reach the server: its address, TLS and the token."""

import ipaddress
import logging
import os
import socket
import ssl
from pathlib import Path

import grpc

from pso_service.errors import StartupError
from pso_service.logs import log
from pso_service.settings import ServerSettings


def read_token(path: Path | None) -> str | None:
    """From the file, else from PSO_TOKEN. No flag takes it, because others can read flags."""
    token = path.read_text("utf-8-sig", "replace") if path else os.environ.get("PSO_TOKEN")
    if token is None:
        return None
    token = token.strip()
    if not (token and token.isascii() and token.isprintable()):
        raise StartupError(f"token: {path or 'PSO_TOKEN'} must hold one line of printable ASCII")
    return token


def tls_context(settings: ServerSettings) -> ssl.SSLContext | None:
    certificate, key, authority = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if not (certificate or key or authority):
        return None
    if not (certificate and key):
        raise StartupError("tls: both --tls-cert and --tls-key are needed")
    # The ssl module does not say which file is missing.
    for path in filter(None, (key, certificate, authority)):
        path.read_bytes()
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key, password="")
        if authority:
            context.load_verify_locations(authority)
            context.verify_mode = ssl.CERT_REQUIRED
    except ssl.SSLError as error:
        raise StartupError(
            f"tls: the files are not a matching, unencrypted PEM set ({error})"
        ) from None
    return context


def credentials(settings: ServerSettings) -> grpc.ServerCredentials | None:
    certificate, key, authority = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    # gRPC would report a bad pair only as a port that cannot be bound.
    if not (tls_context(settings) and certificate and key):
        return None
    return grpc.ssl_server_credentials(
        [(key.read_bytes(), certificate.read_bytes())],
        authority.read_bytes() if authority else None,
        bool(authority),
    )


def listening_host(flag: str, name: str, settings: ServerSettings, needs_token: bool) -> str:
    """One explicit IP address, since a name with two would be bound on only one of them."""
    try:
        found = socket.getaddrinfo(name.strip("[]"), None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise StartupError(f"{flag}: cannot resolve {name!r} ({error})") from None
    address = ipaddress.ip_address(min(found)[4][0])
    if not address.is_loopback:
        if not (needs_token or settings.tls_client_ca or settings.allow_unauthenticated):
            raise StartupError(
                f"{flag}: {name} is beyond loopback, and anyone could use the server; add a token, "
                "set --token-file or --tls-client-ca, or pass --allow-unauthenticated"
            )
        if needs_token and not settings.tls_cert:
            log("the token travels unencrypted; set --tls-cert and --tls-key", logging.WARNING)
    return f"[{address}]" if address.version == 6 else str(address)
