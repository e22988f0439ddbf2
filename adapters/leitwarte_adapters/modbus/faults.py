"""What can go wrong between us and a Modbus device."""


class DeviceError(Exception):
    """The device cannot do what was asked. The message says why."""


class LinkError(DeviceError):
    """The request did not get through, so it tells nothing about the device's registers."""


class NoAnswerError(LinkError):
    """The endpoint took the request and stayed silent, or hung up."""


class NotWrittenError(DeviceError):
    """The command was not seen through, for a cause that passes. It was not turned down."""


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class LayoutError(DeviceError):
    """The registers are not where they should be."""
