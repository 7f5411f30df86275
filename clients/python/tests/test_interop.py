"""Stock PyJWT and grpcio against the server in HALLPASS_URL."""

import os
import time
import uuid

import grpc
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from protobuf import Oneof

import hallpass
from hallpass.v1.app_pb import CreateAppRequest
from hallpass.v1.key_pb import Algorithm, ImportKeyRequest, KeyPurpose, RotateKeyRequest
from hallpass.v1.token_pb import IssueTokenRequest, IssueTokenResponse, VerifyTokenRequest

URL = os.environ["HALLPASS_URL"]


@pytest.fixture
def app():
    name = f"py-{uuid.uuid4().hex[:8]}"
    with hallpass.Client(app=name) as client:
        client.apps.create_app(CreateAppRequest(name=name))
        yield name, client


def test_pyjwt_verifies_our_tokens_across_rotations(app):
    name, client = app
    jwks = jwt.PyJWKClient(f"{URL}/apps/{name}/jwks.json", cache_jwk_set=False)
    issued = {}
    for alg in ("ES256", "EdDSA", "RS256"):
        client.keys.rotate_key(
            RotateKeyRequest(purpose=KeyPurpose.TOKEN, algorithm=Algorithm[alg.upper()], immediate=True)
        )
        issued[alg] = client.tokens.issue_token(IssueTokenRequest(subject="alice", scopes=["read"])).token
        for signed_with, token in issued.items():
            key = jwks.get_signing_key_from_jwt(token)
            claims = jwt.decode(token, key, [signed_with], audience=name, issuer="hallpass")
            assert (claims["sub"], claims["scopes"]) == ("alice", ["read"])


@pytest.mark.parametrize(
    ("alg", "generate"),
    [
        ("HS512", lambda: os.urandom(64)),
        ("ES256", lambda: ec.generate_private_key(ec.SECP256R1())),
        ("EdDSA", ed25519.Ed25519PrivateKey.generate),
        ("RS256", lambda: rsa.generate_private_key(65537, 2048)),
    ],
)
def test_we_verify_pyjwt_tokens(app, alg, generate):
    name, client = app
    key = generate()
    if isinstance(key, bytes):
        material = Oneof("secret", key)
    else:
        material = Oneof(
            "pem", key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()
        )
    client.keys.import_key(
        ImportKeyRequest(
            purpose=KeyPurpose.TOKEN, material=material, algorithm=Algorithm[alg.upper()], verify_only=True
        )
    )
    claims = {"aud": name, "sub": "bob", "scope": "read write", "exp": time.time() + 3600}
    with hallpass.Verifier(client) as verifier:
        for tokens in (client.tokens, verifier):
            ours = tokens.verify_token(VerifyTokenRequest(token=jwt.encode(claims, key, alg)))
            assert (ours.decision.allowed, ours.claims.scopes) == (True, ["read", "write"])
            other = tokens.verify_token(VerifyTokenRequest(token=jwt.encode(claims, generate(), alg)))
            assert str(other.decision.reason) == "BAD_SIGNATURE"


def test_plain_grpcio():
    with grpc.insecure_channel(URL.removeprefix("http://"), [("grpc.enable_http_proxy", 0)]) as channel:
        issue = channel.unary_unary(
            "/hallpass.v1.TokenService/IssueToken",
            IssueTokenRequest.to_binary,
            IssueTokenResponse.from_binary,
        )
        request = IssueTokenRequest(app="default", subject="alice")
        issued = issue(request, metadata=[("authorization", f"Bearer {os.environ['HALLPASS_TOKEN']}")])
        assert jwt.decode(issued.token, options={"verify_signature": False})["sub"] == "alice"
        with pytest.raises(grpc.RpcError) as raised:
            issue(request)
        assert raised.value.code() == grpc.StatusCode.UNAUTHENTICATED
