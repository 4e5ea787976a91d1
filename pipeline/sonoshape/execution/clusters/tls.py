"""TLS: the user's certificates from Dask's configuration, or a fresh set that serves one cluster."""

import datetime
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.config
from distributed import Security

from sonoshape.errors import InputError
from sonoshape.execution.clusters import openssl_errors

ROLES = ("client", "scheduler", "worker")
SECTION = "distributed.comm.tls"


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
    authority, credentials = map(str, write_certificates(folder))
    files = {f"tls_{role}_{kind}": credentials for role in ROLES for kind in ("cert", "key")}
    return ClearingSecurity(require_encryption=True, tls_ca_file=authority, **files)


def write_certificates(folder: Path) -> tuple[Path, Path]:
    """Write an authority's certificate, and a key with a certificate that it signed. The authority's key is dropped.

    `Security.temporary` would do, but its lone self-signed certificate is refused by some versions of OpenSSL.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    authority_key, member_key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    now = datetime.datetime.now(datetime.UTC)

    def certificate(name: str, key: ec.EllipticCurvePrivateKey) -> bytes:
        builder = (
            x509.CertificateBuilder()
            .subject_name(x509.Name.from_rfc4514_string(f"CN=sonoshape {name}"))
            .issuer_name(x509.Name.from_rfc4514_string("CN=sonoshape authority"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(days=1))  # the nodes' clocks may be behind
            .not_valid_after(now + datetime.timedelta(days=365))
            .add_extension(x509.BasicConstraints(ca=key is authority_key, path_length=None), critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()), False)
        )
        return builder.sign(authority_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    secret = member_key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    authority, credentials = folder / "authority.pem", folder / "credentials.pem"
    authority.write_bytes(certificate("authority", authority_key))
    with open(credentials, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(secret + certificate("member", member_key))
    return authority, credentials
