def visible(folder):
    """Each file's content by its path in `folder`, without the hidden locks and ledgers."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = (name for name in files if not any(part.startswith(".") for part in name.parts))
    return {name.as_posix(): (folder / name).read_bytes() for name in shown}
