"""The Python client. Its models give the same ensembles as local ones."""

import json
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any, Self, cast

import grpc

from lithogen.errors import InputError, ModelError, ServerError
from lithogen.execution.source import SOURCE_FACTS, Stream
from lithogen.geology import CornerPointGrid, Realization, Request
from lithogen.messages import Note, log_note
from lithogen.model import Model
from lithogen.models import DEFAULT
from lithogen.rpc import credentials, info, metadata, realizations, replicas, requests
from lithogen.rpc.channel import open_channel
from lithogen.rpc.credentials import File
from lithogen.rpc.failures import Retries
from lithogen.rpc.studies import StudyStream
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.rpc.v1.lithogen_pb2_grpc import LithogenServiceStub

_LISTING_SECONDS = 30


class Client:
    """A connection to `python -m serve`. Several threads may share one.

    When the server is full, the connection drops or the server restarts, an ensemble goes on from
    its first missing realization.

    Parameters
    ----------
    address : str
        HOST:PORT. Replicas share the work of each ensemble: give their addresses with commas
        between them, or one name that resolves to them all.
    token : str, optional
        The server's bearer token.
    tls : bool
        Encrypt the connection, and trust the public authorities. The next three imply it.
    ca : path, optional
        A PEM file of the authorities to trust instead.
    cert, key : path, optional
        Your certificate and its private key, for mutual TLS.
    patience : float
        Seconds with no progress after which an ensemble fails.

    Raises
    ------
    InputError
        If the address, the token or a PEM file cannot be used.

    Examples
    --------
    >>> with lithogen.Client("localhost:50051") as client:
    ...     client
    <Client of localhost:50051>
    """

    def __init__(
        self,
        address: str,
        *,
        token: str | None = None,
        tls: bool = False,
        ca: File | None = None,
        cert: File | None = None,
        key: File | None = None,
        patience: float = 60.0,
    ) -> None:
        if not patience >= 0:
            raise InputError(f"patience must be zero or more seconds, not {patience}.")
        self.address, self._patience = address, patience
        self._metadata = (
            [] if token is None else [(metadata.AUTHORIZATION, credentials.bearer(token))]
        )
        self._channel, self._replicas = open_channel(
            address, tls, ca, cert, key, secret=token is not None
        )
        self._stub: LithogenServiceStub | None = LithogenServiceStub(self._channel)

    def models(self) -> list[str]:
        """List the server's models.

        Returns
        -------
        list of str

        Raises
        ------
        ServerError
            If the server does not answer.

        Examples
        --------
        >>> with lithogen.Client("localhost:50051") as client:  # doctest: +SKIP
        ...     client.models()
        """
        return [model.name for model in self._listing().models]

    def load(self, model: str = DEFAULT) -> Model:
        """Open one of the server's models.

        Parameters
        ----------
        model : str
            A name from `models`.

        Returns
        -------
        Model
            It draws on the server, and gives the same ensembles as a local one.

        Raises
        ------
        ModelError, ServerError
            If there is no such model, or the server does not answer.

        Examples
        --------
        >>> with lithogen.Client("localhost:50051") as client:  # doctest: +SKIP
        ...     ensemble = client.load("fluvial").sample((64, 64), n=10)
        """
        listing = self._listing()
        for served in listing.models:
            if served.name == model:
                return Model(_Remote(self, served, listing.limits.request_bytes))
        names = ", ".join(served.name for served in listing.models)
        raise ModelError(f"The server at {self.address} has no model {model}. Choose {names}.")

    def run_study(
        self,
        case: File | Mapping[str, Any],
        *,
        n: int | None = None,
        seed: int | None = None,
        start: int = 0,
        files: Iterable[File] = (),
        note: Note = log_note,
    ) -> StudyStream:
        """Send a case with its files, and take its members one by one as the server draws them.

        They equal those of `lithogen.run`, in the cell order of the grid's own file. Nothing is
        written. For an `Ensemble` and the case's outputs, use `lithogen.run(case, load=self.load)`.

        Parameters
        ----------
        case : path or mapping
            A case file, or the same tables as a dictionary. Its models are the server's.
        n, seed : int, optional
            In place of the case's `realizations` and `seed`.
        start : int
            The number of the first member. Without `n`, they run from here to the case's last.
        files : list of paths, optional
            Further files, folders or patterns to send, such as MODFLOW's external arrays. The
            files that the case names are sent anyway, with a grid's includes and a raster's or a
            Shapefile's side files.
        note : callable
            Takes each message on what was skipped or assumed. By default, it is logged.

        Returns
        -------
        StudyStream
            It has the `legend`, `notes` and `warnings`. Each member has its `number`, `cells`,
            `properties` and what it has `drawn`.

        Raises
        ------
        InputError, ModelError, ServerError
            If the case is wrong, the server lacks a model, or the server does not answer.

        Examples
        --------
        >>> with lithogen.Client("localhost:50051") as client:  # doctest: +SKIP
        ...     for member in client.run_study("case.toml", n=10):
        ...         print(member.number, member.properties["porosity"].mean())
        """
        from lithogen.rpc import study_files

        message = study_files.gathered(case, [files] if isinstance(files, str) else files)
        try:
            message.MergeFrom(pb.RunStudyRequest(n=n, seed=seed, start=start))
        except (TypeError, ValueError):
            raise InputError("`n`, `seed` and `start` are whole numbers below 2^63.") from None
        limits = self._listing().limits
        if not limits.process_bytes:
            raise ServerError(
                f"The server at {self.address} is too old to run studies. Upgrade it."
            )
        if (size := message.ByteSize()) > limits.request_bytes:
            raise InputError(
                f"The case and its files take {size:,} bytes, and the server's limit is "
                f"{limits.request_bytes:,}. Use `lithogen.run(case, load=client.load)`, which "
                "reads the files here."
            )
        retries = Retries(self.address, self._patience, reconnect=True)
        return StudyStream(message, partial(self._call, "RunStudy"), retries, note)

    def close(self) -> None:
        """End the connection, and any calls on it.

        Examples
        --------
        >>> lithogen.Client("localhost:50051").close()
        """
        self._stub = None
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self.address}>"

    def _call(self, rpc: str, message: object, timeout: float | None = None) -> Any:
        if self._stub is None:
            raise ServerError(f"The client of {self.address} is closed. Make a new one.")
        return getattr(self._stub, rpc)(message, timeout, self._metadata)

    def _listing(self) -> pb.ListModelsResponse:
        # No reconnecting here: a wrong address should fail at once.
        retries = Retries(self.address, self._patience, reconnect=False)
        while True:
            try:
                return self._call("ListModels", pb.ListModelsRequest(), _LISTING_SECONDS)
            except grpc.RpcError as error:
                retries.wait(error)


class _Remote:
    """A server's model, as a `Source`."""

    def __init__(self, client: Client, model: pb.Model, most_bytes: int) -> None:
        self._client, self._most_bytes = client, most_bytes
        self.info = info.read(model)
        self.folder = ""

    def start(self, request: Request) -> Stream:
        # The header comes out of the same generator, so closing that always cancels the call.
        stream = self._spread(request) if self._client._replicas > 1 else self._stream(request)
        header = cast(pb.Header, next(stream))
        rest = cast(Generator[Realization, None, None], stream)
        model = info.read(header.model)
        return Stream(model.variable, json.loads(header.provenance_json), rest)

    def _spread(self, request: Request) -> Generator[pb.Header | Realization, None, None]:
        """As `_stream`, in parts. The whole request is made only for its checks and header."""
        with closing(self._stream(request)) as whole:
            header = cast(pb.Header, next(whole))
        yield header
        size = info.read(header.model).variable.nbytes(request.grid.cells)
        draw = cast(replicas.Draw, partial(self._stream, first=header))
        yield from replicas.spread(request, draw, self._client._replicas, size)

    def _stream(
        self,
        request: Request,
        opened: Callable[[Any], object] = lambda call: None,
        first: pb.Header | None = None,
    ) -> Generator[pb.Header | Realization, None, None]:
        """The header unless it is given, then each realization once, in as many calls as needed."""
        client, done = self._client, 0
        retries = Retries(client.address, client._patience, reconnect=True)
        while done < request.n:
            call = self._open(request.part(done))
            try:
                opened(call)
                header = next(call, pb.ConditionRealizationsResponse()).header
                if not header.provenance_json:
                    raise ServerError(f"{client.address} sent no header. Check the address.")
                self._check_understood(request, header)
                if first is None:
                    yield (first := header)
                else:
                    self._check_unchanged(first, header)
                parts = (part for each in call for part in each.realizations)
                for realization in realizations.join(parts):
                    if realization.index != request.start + done:
                        break
                    done += 1
                    retries.reset()
                    yield realization
                if done < request.n:
                    raise ServerError(
                        f"{client.address} left out realization {request.start + done}. Check "
                        "any proxy between you and the server."
                    )
            except grpc.RpcError as error:
                if done < request.n:
                    retries.wait(error)
            finally:
                call.cancel()

    def _open(self, request: Request) -> Any:
        message = requests.write(self.info.name, request)
        if (size := message.ByteSize()) > self._most_bytes:
            raise InputError(
                f"The request takes {size:,} bytes, and the server's limit is "
                f"{self._most_bytes:,}. Send fewer latents at a time, or use a smaller grid."
            )
        return self._client._call(type(message).__name__.removesuffix("Request"), message)

    def _check_understood(self, request: Request, header: pb.Header) -> None:
        """An older server would pass over the fields that it does not know, without a word."""
        sent = set(request.extra or ())
        sent |= {"corner_point"} if isinstance(request.grid, CornerPointGrid) else set()
        for name in sorted(sent - json.loads(header.provenance_json).get("data", {}).keys()):
            raise ServerError(
                f"The server at {self._client.address} is too old to know {name}. Upgrade it."
            )

    def _check_unchanged(self, first: pb.Header, second: pb.Header) -> None:
        old, new = json.loads(first.provenance_json), json.loads(second.provenance_json)
        if changed := [name for name in SOURCE_FACTS if old.get(name) != new.get(name)]:
            raise ServerError(
                f"The server at {self._client.address} came back with a different "
                f"{' and '.join(changed)}, so the ensemble cannot be resumed. Ask for it again, "
                "and give any replicas the same model and backend."
            )
