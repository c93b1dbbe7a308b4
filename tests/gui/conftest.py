import pytest

from gui.app import application


@pytest.fixture(autouse=True)
def _styled(qapp):
    application()
