/* A product of sparse matrices, applied along one axis of an array. See tables.py.
 *
 * Two vectors' width of lines at a time goes through all the matrices. Between them it lies in a
 * tile [entry][line], which stays in the first-level cache.
 */

#define WIDTH (2 * LANES)
#define SIDE ((Index)(16 / sizeof(REAL)))
#define AT(pointer, i) ((VECTOR *)(pointer))[i]
#define ROWS(statement) statement(0) statement(1) statement(2) statement(3) statement(4)
#define BEGIN(i) VECTOR left##i, right##i; if (i < rows) left##i = m[i] * a, right##i = m[i] * b;
#define GO_ON(i) if (i < rows) left##i += m[i] * a, right##i += m[i] * b;
#define ADD_TO(i) if (i < rows) left##i += AT(to + i * out_step, 0), right##i += AT(to + i * out_step, 1);
#define WRITE(i) if (i < rows) AT(to, 0) = left##i, AT(to, 1) = right##i, to += out_step;

/* Apply all repeats of a block. Entries of the lines are `in_size` and `out_size` apart. */
static inline __attribute__((always_inline)) void NAMED(multiply)(
    const int rows, const Block *block, const REAL *entries, const REAL *in, Index in_size,
    REAL *out, Index out_size, Stream *ahead)
{
    const Index in_step = block->step * in_size, out_step = block->step * out_size;
    const Index in_shift = block->column_shift * in_size, out_shift = block->row_shift * out_size;
    const Index length = rows * block->columns, entry_shift = block->entry_shift;
    const int adds = block->adds;
    entries += block->first_entry;
    in += block->first_column * in_size;
    out += block->first_row * out_size;
    for (int repeat = block->repeats; repeat; repeat--) {
        const REAL *m = entries, *from = in;
        REAL *to = out;
        if (ahead) fetch(ahead);
        VECTOR a = AT(from, 0), b = AT(from, 1);
        ROWS(BEGIN)
        for (m += rows; m < entries + length; m += rows) {
            from += in_step;
            a = AT(from, 0), b = AT(from, 1);
            ROWS(GO_ON)
        }
        if (adds) { ROWS(ADD_TO) }
        ROWS(WRITE)
        entries += entry_shift, in += in_shift, out += out_shift;
    }
}

/* Take the lines through the stages, by way of the two tiles. */
static void NAMED(stages)(
    const Table *t, const REAL *first, Index first_size, REAL *last, Index last_size, REAL *tiles,
    Stream *ahead)
{
    const int last_stage = t->blocks[t->count - 1].stage;
    for (const Block *b = t->blocks; b < t->blocks + t->count; b++) {
        const REAL *in = b->stage ? tiles + b->stage % 2 * t->longest * WIDTH : first;
        REAL *out = b->stage < last_stage ? tiles + (b->stage + 1) % 2 * t->longest * WIDTH : last;
        const Index in_size = b->stage ? WIDTH : first_size;
        const Index out_size = b->stage < last_stage ? WIDTH : last_size;
#define CASE(i) if (b->rows == i + 1) \
        NAMED(multiply)(i + 1, b, t->entries, in, in_size, out, out_size, ahead);
        ROWS(CASE)
    }
}

/* Copy `rows` by `columns` entries, each with its own steps. */
static __attribute__((cold, noinline)) void NAMED(copy)(
    const REAL *from, Index from_row, REAL *to, Index to_row, Index to_column, Index rows,
    Index columns)
{
    for (Index i = 0; i < rows; i++)
        for (Index j = 0; j < columns; j++) to[i * to_row + j * to_column] = from[i * from_row + j];
}

/* Copy `rows` by `columns` entries, and exchange the two. The last square may overlap another. */
static void NAMED(transpose)(
    const REAL *from, Index from_step, REAL *to, Index to_step, Index rows, Index columns)
{
    if (rows < SIDE || columns < SIDE) return NAMED(copy)(from, from_step, to, 1, to_step, rows, columns);
    for (Index row = 0; row < rows; row += SIDE) {
        const Index i = MIN(row, rows - SIDE);
        const REAL *in = from + i * from_step, *end = in + columns - SIDE;
        for (REAL *out = to + i; in < end; in += SIDE, out += SIDE * to_step)
            NAMED(transpose_square)(in, from_step, out, to_step);
        NAMED(transpose_square)(end, from_step, to + i + (columns - SIDE) * to_step, to_step);
    }
}

/* From a[before][columns][after] to out[before][rows][after]. */
static void NAMED(along)(
    const Table *t, const REAL *a, REAL *out, Index before, Index after, REAL *tiles)
{
    const Index rows = t->rows, columns = t->columns, step = after * sizeof(REAL);
    const Index share = t->longest / t->products + 1;
    const int large = before * (rows + columns) * step > CACHE_BYTES;
    REAL *result = tiles + (t->blocks[t->count - 1].stage + 1) % 2 * t->longest * WIDTH;
    if (after == 1)
        for (Index i = 0; i < before; i += WIDTH) {
            const Index lines = MIN(WIDTH, before - i);
            Stream ahead[2] = {{a + (i + lines) * columns, 2 * VECTOR_BYTES, columns, share},
                               {out + i * rows, 2 * VECTOR_BYTES, rows, share}};
            NAMED(transpose)(a + i * columns, columns, tiles, WIDTH, lines, columns);
            NAMED(stages)(t, tiles, WIDTH, result, WIDTH, tiles, large ? ahead : NULL);
            NAMED(transpose)(result, WIDTH, out + i * rows, rows, rows, lines);
        }
    else if (after < WIDTH)
        for (; before; before--, a += columns * after, out += rows * after) {
            NAMED(copy)(a, after, tiles, WIDTH, 1, columns, after);
            NAMED(stages)(t, tiles, WIDTH, result, WIDTH, tiles, NULL);
            NAMED(copy)(result, WIDTH, out, after, 1, rows, after);
        }
    else
        for (; before; before--, a += columns * after, out += rows * after)
            for (Index next = WIDTH; next < after + WIDTH; next += WIDTH) {
                const Index i = MIN(next, after) - WIDTH;  /* the last lines may be done twice */
                Stream ahead[2] = {{a + next, step, columns, share}, {out + next, step, rows, share}};
                NAMED(stages)(t, a + i, after, out + i, after, tiles, large ? ahead : NULL);
            }
}
