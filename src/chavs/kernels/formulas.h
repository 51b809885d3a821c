/* Formulas on registers [node in time][point] of doubles, one operation at a time.
 *
 * See formula/bytecode.py, which also has the list of operations.
 */

enum { LOAD, STORE, CALL, ADD, SUBTRACT, MULTIPLY, DIVIDE, MULTIPLY_ADD, LESS, AT_MOST, EQUAL,
       UNEQUAL, WHERE, LEAST, GREATEST, ROOT };

typedef struct { int operation, result, arguments[3]; } Instruction;
typedef long long Mask __attribute__((vector_size(VECTOR_BYTES)));

/* An array [row][point], and the matrix between its rows and the nodes. An output is stored
 * `less` a number. */
typedef struct { Array array; const double *matrix; Index rows; double less; } Port;

#define CHOOSE(mask, a, b) ((VECTOR)(((mask) & (Mask)(a)) | (~(mask) & (Mask)(b))))
#define EACH(value) \
    for (; r < end; r += 4, a += a_step, b += b_step, c += c_step) { \
        UNROLLED for (int v = 0; v < 4; v++) r[v] = (value); \
    } \
    break

static inline VECTOR root(VECTOR x)
{
    UNROLLED for (int lane = 0; lane < LANES; lane++) x[lane] = __builtin_sqrt(x[lane]);
    return x;
}

/* Ask for the part of each row that the next pass over the instructions takes. */
static void fetch_next(const Port *port, Index points, Index first, Index width)
{
    const Index size = port->array.single ? 4 : 8;
    if (points * size > CACHE_BYTES && width <= STRETCH)
        for (Index row = 0; row < port->rows; row++) {
            const char *next = (const char *)port->array.floats + (row * points + first + width) * size;
            for (Index byte = 0; byte < width * size; byte += 64) __builtin_prefetch(next + byte, 0, 2);
        }
}

/* The points of a register beyond the array's end repeat the last, so that they are valid. */
static void load(const Port *port, Index nodes, Index points, Index first, Index width, double *r)
{
    const Index count = MIN(width, points - first), rows = port->rows;
    for (Index node = 0; node < nodes; node++, r += width) {
        const double *factors = port->matrix + node * rows;
        for (Index i = 0; i < count; i += GROUP) {
            VECTOR sums[4] = {0}, x[4];
            for (Index row = 0; row < rows; row++)
                if (factors[row]) {
                    read_double(&port->array, row * points + first + i, count - i, x);
                    UNROLLED for (int v = 0; v < 4; v++) sums[v] += factors[row] * x[v];
                }
            UNROLLED for (int v = 0; v < 4; v++) ((VECTOR *)(r + i))[v] = sums[v];
        }
        for (Index i = count; i < width; i++) r[i] = r[count - 1];
    }
    fetch_next(port, points, first, width);
}

static void store(
    const Port *port, Index nodes, Index points, Index first, Index width, const double *r,
    Index step)
{
    const Index count = MIN(width, points - first);
    for (Index row = 0; row < port->rows; row++) {
        const double *factors = port->matrix + row * nodes;
        VECTOR offset = {0};
        for (Index node = 0; node < nodes; node++) offset -= port->less * factors[node];
        for (Index i = 0; i < count; i += GROUP) {
            VECTOR sums[4] = {offset, offset, offset, offset};
            for (Index node = 0; node < nodes; node++) {
                const VECTOR *x = (const VECTOR *)(r + step * (node * width + i));
                if (factors[node]) UNROLLED for (int v = 0; v < 4; v++) sums[v] += factors[node] * x[v];
            }
            write_double(&port->array, row * points + first + i, count - i, sums);
        }
    }
    fetch_next(port, points, first, width);
}

/* An argument below zero is a number: numbers[-1 - argument][GROUP] holds copies of it. */
static int evaluate(
    const Instruction *code, Index length, const double *numbers, const Port *ports,
    double *registers, Index nodes, Index width, Index points, PyObject *call)
{
    const Index size = nodes * width;
    const VECTOR zero = {0}, one = zero + 1;
    for (Index first = 0; first < points; first += width)
        for (const Instruction *i = code; i < code + length; i++) {
#define PLACE(n) (n < 0 ? numbers + (-1 - n) * GROUP : registers + n * size)
            const int *n = i->arguments;
            const VECTOR *a = (const VECTOR *)PLACE(n[0]), *b = (const VECTOR *)PLACE(n[1]),
                         *c = (const VECTOR *)PLACE(n[2]);
            const Index a_step = 4 * (n[0] >= 0), b_step = 4 * (n[1] >= 0), c_step = 4 * (n[2] >= 0);
            VECTOR *r = (VECTOR *)(registers + i->result * size), *end = r + size / LANES;
            switch (i->operation) {
            case LOAD: load(ports + n[0], nodes, points, first, width, (double *)r); break;
            case STORE:
                store(ports + i->result, nodes, points, first, width, (const double *)a, a_step / 4);
                break;
            case CALL: {
                PyObject *none = PyObject_CallFunction(call, "i", n[0]);
                if (!none) return 0;
                Py_DECREF(none);
                break;
            }
            case ADD: EACH(a[v] + b[v]);
            case SUBTRACT: EACH(a[v] - b[v]);
            case MULTIPLY: EACH(a[v] * b[v]);
            case DIVIDE: EACH(a[v] / b[v]);
            case MULTIPLY_ADD: EACH(a[v] * b[v] + c[v]);
            case LESS: EACH(CHOOSE(a[v] < b[v], one, zero));
            case AT_MOST: EACH(CHOOSE(a[v] <= b[v], one, zero));
            case EQUAL: EACH(CHOOSE(a[v] == b[v], one, zero));
            case UNEQUAL: EACH(CHOOSE(a[v] != b[v], one, zero));
            case WHERE: EACH(CHOOSE(a[v] != zero, b[v], c[v]));
            case LEAST: EACH(CHOOSE((a[v] < b[v]) | (a[v] != a[v]), a[v], b[v]));
            case GREATEST: EACH(CHOOSE((a[v] > b[v]) | (a[v] != a[v]), a[v], b[v]));
            case ROOT: EACH(root(a[v]));
            }
        }
    return 1;
}
