import pytest


@pytest.fixture
def ax():
    """Axes that need no screen and leave no window open."""
    from matplotlib.figure import Figure

    return Figure().subplots()
