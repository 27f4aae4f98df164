"""An offer's token: a JSON Web Token, signed with HMAC-SHA-256, that names the visitor, the pair and the discount."""

import base64
import hashlib
import hmac
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jwt
from pydantic_core import to_json

ALGORITHM = "HS256"
REMEMBERED = 10_000  # tokens
LIFETIME_SECONDS = 24 * 3600  # long enough to sleep on a cart


class RefusedError(Exception):
    """`reason` is one word for the shop's code, and the message is for its developer."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Bundle(NamedTuple):
    main: str
    addon: str
    discount: float
    test: str | None = None
    allocation: str | None = None  # the night whose shares of the test assigned it


@dataclass(frozen=True)
class Token:
    bundle: Bundle
    shopper: str | None  # none without consent
    held_out: bool
    expires: int
    digest: str  # tells a repeat of an event from a new one

    @property
    def expired(self) -> bool:
        return time.time() >= self.expires


class Signer:
    def __init__(self, keys: list[str]) -> None:
        self.keys = keys
        self.keyed = hmac.new(keys[0].encode(), digestmod="sha256")  # a copy of it is quicker than a new one
        self.header = _base64(to_json({"alg": ALGORITHM, "typ": "JWT", "kid": _digest(keys[0])[:8]}))
        self.read = lru_cache(REMEMBERED)(self._read)  # a cart is priced with the same tokens again and again

    def sign(self, bundle: Bundle, shopper: str | None, held_out: bool = False) -> str:
        claims: dict[str, Any] = {"main": bundle.main, "addon": bundle.addon, "discount": bundle.discount}
        claims["exp"] = int(time.time()) + LIFETIME_SECONDS
        optional = {"sub": shopper, "test": bundle.test, "deal": bundle.allocation, "held_out": held_out}
        claims |= {name: value for name, value in optional.items() if value}
        # PyJWT's encode inspects the key each time, which took a third of a request. PyJWT still reads every token.
        signed_part = self.header + b"." + _base64(to_json(claims))
        signature = self.keyed.copy()
        signature.update(signed_part)
        return (signed_part + b"." + _base64(signature.digest())).decode()

    def _read(self, text: str) -> Token:
        """An expired token is read too: it still shows what a shopper was assigned, and what an order bought."""
        claims = self._claims(text)
        bundle = Bundle(claims["main"], claims["addon"], claims["discount"], claims.get("test"), claims.get("deal"))
        # The digest leaves out the signature, whose last letter can be written in more than one way.
        signed_part = text.rpartition(".")[0]
        return Token(bundle, claims.get("sub"), claims.get("held_out", False), claims["exp"], _digest(signed_part))

    def _claims(self, text: str) -> dict[str, Any]:
        """Nearly every token has the first key's signature, so trying each is quicker than reading which it names."""
        for key in self.keys:
            with suppress(jwt.PyJWTError, UnicodeError):
                return jwt.decode(text, key, [ALGORITHM], options={"verify_exp": False})
        raise RefusedError("invalid", "The token was not signed by this service.")


def _base64(data: bytes) -> bytes:
    return base64.urlsafe_b64encode(data).rstrip(b"=")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
