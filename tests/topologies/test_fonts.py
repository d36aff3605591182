import warnings

import pytest
from matplotlib import font_manager

from pricepath.topologies import Link, Network, fonts
from pricepath.topologies.drawing import draw_network, plot_network

NETWORK = Network([Link("東京", "Köln", 10)])


@pytest.fixture(autouse=True)
def search_anew():
    fonts._installed.cache_clear()
    yield
    fonts._installed.cache_clear()


def test_a_name_is_drawn_in_an_installed_font_that_has_it():
    if fonts.fonts_for(["東京"]).missing:
        pytest.skip("needs a font with Japanese")
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws.
        figure = plot_network(NETWORK, {"東京": (0, 0), "Köln": (1, 1)}, title="東京")
        figure.draw_without_rendering()
    assert "東京" in [text.get_text() for text in figure.axes[0].texts]


def test_without_such_a_font_one_warning_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with pytest.warns(UserWarning, match="no installed font has '京東'") as caught:
        draw_network(NETWORK, tmp_path / "net.png")
    assert len(caught) == 1
