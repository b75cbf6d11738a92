"""What every result can do: a value with its error, a table, a page, and saving."""

from ._figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    finish,
    get_axes,
    is_single,
    literal,
    new_figure,
    offscreen,
)
from ._methods import (
    NO_CHANNEL,
    REJECTION_RULE,
    Settings,
    gather_settings,
    late_sentence,
    methods_section,
    peak_sentences,
    recording_sentences,
    value_range,
    where_true,
)
from ._output import (
    DISCLAIMER,
    FORMAT_VERSION,
    append_line,
    check_writable,
    is_full_disk,
    plain,
    remove_drafts,
    together,
    whole,
    write_csv,
    write_json,
)
from ._page import (
    COLOURS,
    Page,
    capitalized,
    listed,
    number,
    paragraph,
    picture,
    table,
    with_interval,
)
from ._result import (
    Records,
    Result,
    Tabular,
    make_figure,
    make_page,
    with_bounds,
    write_files,
    write_table,
)
from ._value import LEVEL, Z95, Value
