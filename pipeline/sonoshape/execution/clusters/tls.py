"""TLS: the user's certificates from Dask's configuration, or a fresh set that serves one cluster."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.config
import trustme
from distributed import Security

from sonoshape.errors import InputError
from sonoshape.execution.clusters import openssl_errors

ROLES = ("client", "scheduler", "worker")
SECTION = "distributed.comm.tls"
AUTHORITY, CREDENTIALS = "authority.pem", "credentials.pem"


class ClearingSecurity(Security):
    """Its connections are safe from each other's errors. Other uses of TLS in this process are left as they are."""

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _clearing(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _clearing(super().get_listen_args(role))


def _clearing(arguments: dict[str, Any]) -> dict[str, Any]:
    if arguments["ssl_context"] is not None:
        arguments["ssl_context"].sslsocket_class = openssl_errors.ClearingSocket
    return arguments


def write_preload(folder: Path) -> Path:
    """What does the same for a worker. A copy, so that one with no sonoshape still joins, and is told so."""
    return Path(shutil.copyfile(openssl_errors.__file__, folder / "sonoshape_openssl_errors.py"))


def is_configured() -> bool:
    return any(dask.config.get(f"{SECTION}.{key}", None) for key in ("ca-file", *(f"{role}.cert" for role in ROLES)))


def configured_security(roles: Sequence[str], source: str) -> Security:
    for key in ("ca-file", *(f"{role}.cert" for role in roles)):
        if not dask.config.get(f"{SECTION}.{key}", None):
            raise InputError(
                f"{source}: TLS needs {SECTION}.{key}. Set it in a profile or in Dask's configuration.",
                code="bad-tls",
                key=f"{SECTION}.{key}",
            )
    security = ClearingSecurity(require_encryption=True)
    for role in roles:
        try:
            security.get_connection_args(role)
        except OSError as error:
            files = ", ".join(str(file) for file in security.get_tls_config_for_role(role).values() if file)
            raise InputError(
                f"{source}: the {role}'s TLS files ({files}) cannot be used: {error}. "
                f"Check the paths under {SECTION}, and that the key is the certificate's.",
                code="bad-tls",
            ) from error
    return security


def fresh_security(folder: Path) -> Security:
    write_certificates(folder)
    return security_in(folder)


def security_in(folder: Path) -> Security:
    files = {f"tls_{role}_{kind}": str(folder / CREDENTIALS) for role in ROLES for kind in ("cert", "key")}
    return ClearingSecurity(require_encryption=True, tls_ca_file=str(folder / AUTHORITY), **files)


def write_certificates(folder: Path) -> tuple[Path, Path]:
    """Write an authority's certificate, and a key with a certificate that it signed. The authority's key is dropped.

    `Security.temporary` would do, but its lone self-signed certificate is refused by some versions of OpenSSL.
    """
    authority = trustme.CA(organization_name="sonoshape")
    (folder / AUTHORITY).write_bytes(authority.cert_pem.bytes())
    with open(folder / CREDENTIALS, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(authority.issue_cert("sonoshape.invalid").private_key_and_cert_chain_pem.bytes())
    return folder / AUTHORITY, folder / CREDENTIALS
