"""The contract between the message-passing driver and the vector operations.

The decoder's state is an array of equal *slots*. A slot holds one value for each lane position of a node or an edge:

* In the circulant layout a row is a protograph check, a column a protograph variable, and a slot has the z copies of
  one frame. Its first vector is repeated after the z-th value, so that a rotated read never has to wrap mid-vector.
* In the frame layout rows and columns are those of the matrix, and a slot is one vector with a frame in each lane.

Every operation is `perform(machine, operation, start, stop, first, second, mask)` on the rows or columns
`start:stop`. `machine` is an int64 array of the registers below. Bit f of `mask` selects frame f of the group.
Inside the kernels an LLR is log p(0)/p(1); LOAD and EMIT flip the sign.
"""

from dataclasses import dataclass
from typing import Any

ENGINE_VECTORS = 8  # of scratch memory for each edge of a row, beside those of the rule


@dataclass(frozen=True)
class Spec:
    """Everything that the operations are compiled for."""

    rule: Any  # a `rules.form.Form`, or None for the operations that need none
    dtype: str  # of messages: "float32", "float64", "int16" or "int8"
    real: str  # of input, output and tables: "float32" or "float64"
    lanes: int
    circulant: bool
    width: int  # values in a slot: z, or the lanes
    slot_bytes: int
    in_place: bool  # layered updates that write the totals themselves
    masked: bool  # the frames of a vector can part ways, so that stores must spare those outside the mask
    degrees: tuple[int, ...] = ()  # check degrees that get unrolled code
    column_degrees: tuple[int, ...] = ()  # and variable degrees
    weight_axes: int = 2  # 2: by check, 3: by protograph edge, 4: by edge
    offsets: bool = False
    damped: bool = False
    holds: bool = False  # decided variables take no more messages
    send_decisions: bool = False  # a decided variable sends its total, without subtracting the check's message
    saturate: bool = False  # integer totals can overflow
    ordered: bool = False  # a link counts in some lanes only, so that parallel circulants add up in the order of rows
    amends: bool = False  # each edge has a second slot, HEARD slots on, with what its check last heard
    stateful: bool = False  # messages come in and go out
    scratch_vectors: int = ENGINE_VECTORS  # for each edge of a row whose degree is not unrolled
    summing: bool = False  # flooding updates of all rows add up the totals as they go, so REFRESH has nothing to do
    transposed: bool = False  # the state holds gradients, and each operation undoes its namesake


# Operations, with the meaning of `first` and `second`.
UPDATE = 0  # rows; table entry of protograph check 0; first column that is not held
LOAD = 1  # columns: read the channel values; returns whether one was NaN
RESTART = 2  # columns: zero their messages, total = channel
REFRESH = 3  # columns: total = channel + messages
REFRESH_NEIGHBOURS = 4  # rows: REFRESH their columns; unused; first column that is not held
EMIT = 5  # columns: write LLRs, less the channel values if EXTRINSIC is set, and their signs as bits; flags
SYNDROME = 6  # rows: returns the mask of frames with an unsatisfied check; TOTAL or DECISION
SOFT_BER = 7  # columns: sum 1 / (1 + exp|LLR|) for each frame; address of the sums
RECORD = 8  # rows: copy to the tape what UPDATE is about to read; unused; first column that is not held
MIRROR = 9  # swap the graph for its mirror image; done by the driver itself
MARK = 10  # only logged: a window's front, its size and the iterations that it has done
LOAD_MESSAGES = 11  # rows: read their messages from the caller's array
SUM_UP = 12  # columns: REFRESH, even where updates keep the totals themselves
EMIT_MESSAGES = 13  # rows: write their messages to the caller's array

REMEMBER, COMBINE = 1, 2  # EMIT: keep the total as DECISION; add the remembered sweep's extrinsic LLR

# A column has three slots, this many PLANEs from the one in its table. Apart, the idle ones stay out of the cache.
CHANNEL, TOTAL, DECISION = -1, 0, 1

# Fields of the int32 graph tables. An edge is a row's view of a column, and a link a column's view of a row.
# EDGE_WRAPPED counts the first copies of the column that the edge's vectors reach past the z-th value instead.
# ROW_ALIKE counts the rows from this one on that share its protograph check, degree and oldest position.
# LINK_LOW and LINK_HIGH bound the copies of the column for which an ordered link counts.
ROW_EDGE, ROW_DEGREE, ROW_MESSAGE, ROW_OLDEST, ROW_CHECK, ROW_COPY, ROW_ALIKE, ROW_FIELDS = range(8)
EDGE_SLOT, EDGE_SHIFT, EDGE_COLUMN, EDGE_WEIGHT, EDGE_WRAPPED, EDGE_FIELDS = range(6)
COLUMN_LINK, COLUMN_DEGREE, COLUMN_SLOT, COLUMN_PLACE, COLUMN_FIELDS = range(5)
LINK_MESSAGE, LINK_LOW, LINK_HIGH, LINK_FIELDS = range(4)

# The rule table is [entry, edge, field, copy]. The rule's own fields follow these.
WEIGHT, OFFSET, DAMPING, DECISION_WEIGHT, RULE_FIELDS = range(5)

# Registers; those before ZERO are addresses. EDGE_READS and LINK_READS are uint32 [edge or link, vector] tables of
# where in the state each vector of the rotated totals or messages begins. EDGE_SUMS is uint32 [edge, 2]: where a
# summing update finds its column's sum so far, and where it leaves it. MESSAGE_PLACES is int64 [edge, copy]: its entry
# in the matrix. GRADIENT_LIMITS has a real for each frame of the group.
UPDATE_CODE, OTHER_CODE, STATE, SCRATCH, TABLE, INPUT, OUTPUT, BITS, LINKS, EDGE_READS, LINK_READS = range(11)
ROWS, EDGES, COLUMNS, MIRRORED_ROWS, MIRRORED_EDGES, MIRRORED_COLUMNS = range(11, 17)
EDGE_SUMS, INPUT_GRADIENT, OUTPUT_GRADIENT, TABLE_GRADIENT = range(17, 21)
MESSAGES_IN, MESSAGES_OUT, MESSAGE_PLACES, GRADIENT_LIMITS = range(21, 25)
TAPE, TAPE_END = 25, 26  # Unless TAPE_END is 0, each UPDATE is recorded first. Past the end, TAPE only moves on.
ZERO, PLANE, HEARD, MIRRORED, EXTRINSIC, FRAME_LENGTH, NUM_EDGES = range(27, 34)
TAPE_LINE, TABLE_CHECK_STEP, TABLE_EDGES, TABLE_COPIES = range(34, 38)
MESSAGE_LIMIT, TOTAL_LIMIT, LLR_MAX, STEP = range(38, 42)  # These four hold the bits of a float64.
LOG_LENGTH, LOG = 42, 43  # Whatever room the array has from LOG on takes a record of the operations performed.
LOG_TAPE, LOG_FIELDS = 6, 7  # A record has the six arguments of `perform`, and TAPE before the operation.
