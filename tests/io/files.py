import io


def saved(save, *arrays, **named):
    """The bytes that `save` writes."""
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()
