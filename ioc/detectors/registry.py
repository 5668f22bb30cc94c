"""Every kind of detector. A site adds its own by the configuration, or by an entry point."""

from pixelserver.plugins import Registry

from .aladdin.kind import AladdinKind
from .ccd.kind import CcdKind
from .generic.kind import GenericKind
from .kind import DetectorKind

KINDS: Registry[DetectorKind] = Registry(
    DetectorKind, "arrayioc.detectors", AladdinKind, CcdKind, GenericKind
)
