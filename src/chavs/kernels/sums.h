/* Sums of small matrices times arrays [row][point], a few vectors at a time. See sums.py. */

#define GROUP (4 * LANES)

/* Read a row's next points in this precision. Those beyond the array's end count as zero. */
static __attribute__((cold, noinline)) void
NAMED(read_last)(const Array *a, Index first, Index count, REAL *to)
{
    for (Index i = 0; i < GROUP; i++)
        to[i] = i >= count ? 0 : a->single ? a->floats[first + i] : a->doubles[first + i];
}

static inline __attribute__((always_inline)) void
NAMED(read)(const Array *a, Index first, Index count, VECTOR *to)
{
    typedef float Floats __attribute__((vector_size(LANES * 4), aligned(4)));
    if (count < GROUP) {
        VECTOR last[4];
        NAMED(read_last)(a, first, count, (REAL *)last);
        UNROLLED for (int v = 0; v < 4; v++) to[v] = last[v];
    } else if (sizeof(REAL) == 4 || a->single)
        UNROLLED for (int v = 0; v < 4; v++)
            to[v] = __builtin_convertvector(((const Floats *)(a->floats + first))[v], VECTOR);
    else
        UNROLLED for (int v = 0; v < 4; v++) to[v] = ((const VECTOR *)(a->doubles + first))[v];
}

static __attribute__((cold, noinline)) void
NAMED(write_last)(const Array *a, Index first, Index count, const REAL *from)
{
    for (Index i = 0; i < count; i++)
        if (a->single) a->floats[first + i] = from[i];
        else a->doubles[first + i] = from[i];
}

static inline __attribute__((always_inline)) void
NAMED(write)(const Array *a, Index first, Index count, const VECTOR *from)
{
    typedef float Floats __attribute__((vector_size(LANES * 4), aligned(4)));
    if (count < GROUP) {
        VECTOR last[4] = {from[0], from[1], from[2], from[3]};
        NAMED(write_last)(a, first, count, (const REAL *)last);
    } else if (sizeof(REAL) == 4 || a->single)
        UNROLLED for (int v = 0; v < 4; v++)
            ((Floats *)(a->floats + first))[v] = __builtin_convertvector(from[v], Floats);
    else
        UNROLLED for (int v = 0; v < 4; v++) ((VECTOR *)(a->doubles + first))[v] = from[v];
}

/* Write the sum of the products over points of one row, and return the sum of its squares. */
static inline __attribute__((always_inline)) VECTOR NAMED(group)(
    const Product *products, const Product *end, const Array *out, Index first, Index point,
    Index count)
{
    VECTOR sums[4] = {0}, x[4], weights[4];
    for (const Product *p = products; p < end; p++) {
        NAMED(read)(&p->x, point, count, x);
        if (p->weights.floats) {
            NAMED(read)(&p->weights, point, count, weights);
            UNROLLED for (int v = 0; v < 4; v++) x[v] *= weights[v];
        }
        UNROLLED for (int v = 0; v < 4; v++) sums[v] += (REAL)p->factor * x[v];
    }
    NAMED(write)(out, first + point, count, sums);
    return sums[0] * sums[0] + sums[1] * sums[1] + (sums[2] * sums[2] + sums[3] * sums[3]);
}

/* Row i of `out` is the sum of the products from ends[i] to ends[i + 1]. */
static double NAMED(combine)(
    const Product *products, const Index *ends, const Array *out, Index rows, Index points)
{
    double total = 0;
    for (Index start = 0; start < points; start += STRETCH)
        for (Index i = 0; i < rows; i++) {
            const Product *first = products + ends[i], *end = products + ends[i + 1];
            const Index stop = MIN(start + STRETCH, points);
            VECTOR squares = {0};
            for (Index point = start; point < stop; point += GROUP)
                squares += NAMED(group)(first, end, out, i * points, point, stop - point);
            for (int lane = 0; lane < LANES; lane++) total += squares[lane];
        }
    return total;
}
