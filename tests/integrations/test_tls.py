"""Delivery over TLS, with certificates made for the test."""

import ssl
import subprocess

from laptop import SAMPLES, LaptopTest


class TlsTest(LaptopTest):
    def certify(self, name: str, *options: str) -> None:
        new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *new_key, "-out", f"{name}.pem", "-subj", f"/CN={name}", *options]
        subprocess.run(command, cwd=self.folder, capture_output=True, check=True)

    def test_a_private_ca_is_trusted_only_where_it_is_named(self) -> None:
        self.certify("ours")
        self.certify("other")
        leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
        self.certify("server", "-CA", "ours.pem", "-CAkey", "ours.key", *leaf)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.folder / "server.pem", self.folder / "server.key")
        targets: list[str] = []

        def take(target: str, _body: bytes) -> tuple[int, str]:
            targets.append(target)
            return 200, ""

        url = self.serve(take, tls)
        trust = {"system": "", "other": "ca_file = 'other.pem'", "ours": "ca_file = 'ours.pem'"}
        tables = (
            f"[[destination]]\nkind = 'webhook'\nname = '{name}'\nurl = '{url}/{name}'\n{ca}\n"
            for name, ca in trust.items()
        )
        self.write_log(SAMPLES[:1])
        said = self.telltale("ship", "--once", settings="".join(tables), status=3).stderr
        self.assertEqual((targets, said.count(b"UnknownIssuer")), (["/ours"], 2), said)
