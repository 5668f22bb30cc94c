"""Lets Tiled, which knows no FITS, serve the pixels of a device that has `pixels=True`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import dask
import dask.array
import numpy as np
from astropy.io import fits
from bluesky_tiled_plugins import TiledWriter
from bluesky_tiled_plugins.writing.consolidators import CONSOLIDATOR_REGISTRY, ConsolidatorBase
from numpy.typing import NDArray
from tiled.adapters.array import ArrayAdapter
from tiled.structures.data_source import Asset
from tiled.utils import ensure_uri, path_from_uri

from .outcome import SPEC

MIMETYPE = "multipart/related;type=image/fits"


def writer(client: Any, **options: Any) -> Any:
    """bluesky's TiledWriter, taught about our files. Subscribe it to the RunEngine."""
    CONSOLIDATOR_REGISTRY[MIMETYPE] = FitsConsolidator
    mimetypes = {SPEC: MIMETYPE, **options.pop("spec_to_mimetype", {})}
    return TiledWriter(client, spec_to_mimetype=mimetypes, **options)


class FitsConsolidator(ConsolidatorBase):  # type: ignore[misc]
    """Lists a run's files, in the process that runs the plans."""

    supported_mimetypes: ClassVar[set[str]] = {MIMETYPE}

    def __init__(self, stream_resource: Any, descriptor: Any) -> None:
        super().__init__(stream_resource, descriptor)
        self.chunk_shape = 1, 1
        self.assets: list[Any] = []
        self.update_from_stream_resource(stream_resource)

    def update_from_stream_resource(self, stream_resource: Any) -> None:
        """An event that is taken again, after a rewind, is a further row, as its other keys are."""
        for path in stream_resource["parameters"]["paths"]:
            uri = ensure_uri(path)
            number = len(self.assets)
            self.assets.append(Asset(uri, is_directory=False, parameter="data_uris", num=number))


class FitsAdapter(ArrayAdapter):  # type: ignore[misc]
    """Reads a run's files, in Tiled's server. A file is opened only if its pixels are asked for."""

    @classmethod
    def from_catalog(cls, data_source: Any, node: Any, /, **_: Any) -> "FitsAdapter":
        structure = data_source.structure
        events, images, *shape = structure.shape
        assets = sorted(data_source.assets, key=lambda asset: asset.num)[: events * images]
        reads = (dask.delayed(_first_image)(asset.data_uri, shape) for asset in assets)
        planes = [dask.array.from_delayed(read, shape, np.float32) for read in reads]
        array = dask.array.stack(planes).reshape(structure.shape)
        return cls(array, structure, metadata=node.metadata_, specs=node.specs)


def _first_image(uri: str, shape: Sequence[int]) -> NDArray[np.float32]:
    image = np.asarray(fits.getdata(path_from_uri(uri), 1, memmap=False), np.float32)
    if image.shape != tuple(shape):
        raise ValueError(f"{uri} has the shape {image.shape}, but its run has {tuple(shape)}")
    return image
