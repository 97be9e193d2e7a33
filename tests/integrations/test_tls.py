"""Delivery over TLS, with certificates that OpenSSL makes for the test."""

import json
import shutil
import ssl

from laptop import SAMPLES, LaptopTest

LOOPBACK = ("-addext", "subjectAltName=IP:127.0.0.1")
VERSIONS = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)


class TlsTest(LaptopTest):
    def setUp(self) -> None:
        super().setUp()
        self.write_log(SAMPLES[:1])
        self.delivered = 0

    def serve_as(self, name: str, version: ssl.TLSVersion = VERSIONS[1], client_ca: str | None = None) -> str:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.maximum_version = version
        tls.load_cert_chain(self.folder / f"{name}.pem", self.folder / f"{name}.key")
        if client_ca:
            tls.verify_mode = ssl.CERT_REQUIRED
            tls.load_verify_locations(self.folder / f"{client_ca}.pem")
        return self.serve(self.take, tls)

    def take(self, _target: str, _body: bytes) -> tuple[int, str]:
        self.delivered += 1
        return 200, ""

    def certify_version_1(self, name: str, authority: str) -> None:
        """A certificate like Splunk's default one: X.509 version 1, with an RSA key and no host's name."""
        self.openssl("req", "-newkey", "rsa:2048", "-nodes", "-keyout", f"{name}.key", "-out", "csr", "-subj", "/CN=x")
        signer = ["-CA", f"{authority}.pem", "-CAkey", f"{authority}.key"]
        self.openssl("x509", "-req", "-in", "csr", *signer, "-out", f"{name}.pem")

    def assert_delivers(self, url: str, more: str) -> None:
        before, settings = self.delivered, f"[[destination]]\nkind = 'webhook'\nurl = '{url}'\n{more}"
        self.telltale("ship", "--once", "--from", "1", settings=settings)
        self.assertEqual(self.delivered, before + 1)

    def assert_fails(self, url: str, more: str, words: str) -> None:
        """Asks `doctor`, which connects as delivery does but only once."""
        settings = f"[[destination]]\nkind = 'webhook'\nurl = '{url}'\n{more}"
        checks = map(json.loads, self.telltale("doctor", "--json", settings=settings, status=1).stdout.splitlines())
        [check] = (check for check in checks if check["check"] == "destination")
        self.assertEqual(check["result"], "fault")
        self.assertIn(words, check["message"])

    def test_a_private_ca_is_trusted_only_where_it_is_named(self) -> None:
        self.certify("ours")
        self.certify("other")
        self.certify(
            "server", "-CA", "ours.pem", "-CAkey", "ours.key", *LOOPBACK, "-addext", "basicConstraints=CA:FALSE"
        )
        for version in VERSIONS:
            url = self.serve_as("server", version)
            self.assert_delivers(url, "ca_file = 'ours.pem'")
            self.assert_fails(url, "ca_file = 'other.pem'", "not signed by a trusted authority")
        self.assert_fails(url.replace("127.0.0.1", "localhost"), "ca_file = 'ours.pem'", "for another name")

        settings = f"[[destination]]\nkind = 'webhook'\nurl = '{url}'"
        said = self.telltale("ship", "--once", "--from", "1", settings=settings, status=3).stderr.decode()
        self.assertIn("not signed by a trusted authority", said)
        self.assertIn(self.fingerprint("server"), said)

    def test_a_self_signed_certificate_is_trusted_where_it_is_itself_in_ca_file(self) -> None:
        self.certify("nameless")
        self.certify("named", *LOOPBACK)
        self.certify("misnamed", "-addext", "subjectAltName=DNS:siem.example.org")
        for name in ("nameless", "named"):
            self.assert_delivers(self.serve_as(name), f"ca_file = '{name}.pem'")
        self.assert_fails(self.serve_as("misnamed"), "ca_file = 'misnamed.pem'", "for another name")

        shutil.copy(self.folder / "named.pem", self.folder / "genuine.pem")
        self.certify("named", *LOOPBACK)
        self.assert_fails(self.serve_as("named"), "ca_file = 'genuine.pem'", "not signed by a trusted authority")

    def test_an_expired_certificate_is_refused_even_if_it_is_in_ca_file(self) -> None:
        self.certify("old", *LOOPBACK)
        # `openssl ca` is the only command that takes dates in every version of OpenSSL 3.
        (self.folder / "index").touch()
        authority = "[ca]\ndefault_ca=own\n[own]\ndatabase=index\nnew_certs_dir=.\nserial=serial\ndefault_md=sha256\n"
        extras = "policy=any\nx509_extensions=names\n[any]\nCN=supplied\n[names]\nsubjectAltName=IP:127.0.0.1\n"
        (self.folder / "ca.cnf").write_text(authority + extras)
        self.openssl("req", "-new", "-key", "old.key", "-subj", "/CN=old", "-out", "csr")
        dates = ["-startdate", "20200101000000Z", "-enddate", "20200102000000Z"]
        signing = ["-batch", "-config", "ca.cnf", "-selfsign", "-keyfile", "old.key", "-rand_serial"]
        self.openssl("ca", *signing, *dates, "-notext", "-in", "csr", "-out", "old.pem")
        self.assert_fails(self.serve_as("old"), "ca_file = 'old.pem'", "has expired")

    def test_a_fingerprint_admits_a_certificate_like_splunks_default_and_no_other(self) -> None:
        self.certify("common")
        self.certify_version_1("splunk", "common")
        right, wrong = self.fingerprint("splunk"), self.fingerprint("common")
        for version, spelling in zip(VERSIONS, (right, "sha256:" + right.replace(":", "").lower()), strict=True):
            url = self.serve_as("splunk", version)
            self.assert_delivers(url, f"server_fingerprints = ['{wrong}', '{spelling}']")
            self.assert_fails(url, f"server_fingerprints = ['{wrong}']\nca_file = 'splunk.pem'", "not the pinned one")
        self.assert_fails(url, "ca_file = 'common.pem'", f"{right}, and add that to `server_fingerprints`")
        self.assert_fails(url, f"server_fingerprints = ['{right[:59]}']", "64 hex digits")

    def test_a_client_certificate_is_shown_and_a_missing_or_foreign_one_is_explained(self) -> None:
        for name in ("server", "fleet", "stranger"):
            self.certify(name)
        self.certify_version_1("laptop", "fleet")
        trust = "ca_file = 'server.pem'\n"
        for version in VERSIONS:
            url = self.serve_as("server", version, client_ca="fleet")
            self.assert_delivers(url, trust + "client_cert_file = 'laptop.pem'\nclient_key_file = 'laptop.key'")
            self.assert_fails(url, trust, "client certificate")
            foreign = "client_cert_file = 'stranger.pem'\nclient_key_file = 'stranger.key'"
            self.assert_fails(url, trust + foreign, "client certificate that it trusts")

        (self.folder / "both.pem").write_text(
            "".join((self.folder / f"laptop.{it}").read_text() for it in ("key", "pem"))
        )
        self.assert_delivers(url, trust + "client_cert_file = 'both.pem'")
        self.assert_fails(url, "client_cert_file = 'laptop.pem'", "no unencrypted PEM private key")
        self.assert_fails(
            url, "client_cert_file = 'laptop.pem'\nclient_key_file = 'fleet.key'", "does not hold the key"
        )

    def test_a_port_without_tls_is_explained(self) -> None:
        self.assert_fails(self.serve(self.take).replace("http:", "https:"), "timeout_seconds = 60", "not speak TLS")
