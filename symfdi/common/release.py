"""Which release of symfdi this is."""


def release() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("symfdi")
    except PackageNotFoundError:
        return "unknown"  # a checkout that has not been installed
