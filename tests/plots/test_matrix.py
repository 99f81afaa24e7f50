import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.plots.matrix import plot_matrix


def test_the_picture_is_the_matrix_and_the_window_covers_its_positions():
    code = sc.Ensemble.regular(3, 6).lift(z=31, length=10)
    whole = plot_matrix(code, window=4, position=3).axes[0]
    assert np.array_equal(whole.images[0].get_array(), code.pcm.toarray())
    boxes = {box.get_label(): (box.get_x() + 0.5, box.get_width(), box.get_height()) for box in whole.patches}
    assert boxes == {"decided": (62, 124, 124), "target": (186, 62, 124), "look-ahead": (248, 186, 124)}


def test_a_block_code_has_no_window():
    with pytest.raises(ValueError, match="block code"):
        plot_matrix(sc.load_code([[1, 1, 0], [0, 1, 1]]), window=3)
