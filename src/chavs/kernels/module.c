/* The kernels as a Python module. The headers have the loops, and this file unpacks the arrays.
 *
 * Nothing here depends on a case: formulas, matrices and sizes all come as arguments.
 */

#define Py_LIMITED_API 0x030c0000
#include <Python.h>
#include <string.h>

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#define CACHE_BYTES 1000000  /* arrays beyond this size are fetched ahead of their use */
#define STRETCH 512          /* points of each row that are summed while the others wait in cache */
#define UNROLLED _Pragma("GCC unroll 8")
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef Py_ssize_t Index;
typedef struct { union { float *floats; double *doubles; }; int single; } Array;
typedef struct { Array x, weights; double factor; } Product;
typedef struct {
    int stage, rows, columns, step, adds, first_entry, first_row, first_column;
    int repeats, entry_shift, row_shift, column_shift;
} Block;
typedef struct {
    const Block *blocks;
    const void *entries;
    Index count, products, rows, columns, longest;
} Table;
#include "memory.h"

/* The loops are written once, and included for each precision. */
#define VECTOR NAMED(vector)
#define LANES ((Index)(VECTOR_BYTES / sizeof(REAL)))
typedef float vector_float __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef double vector_double __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));

#define REAL float
#define NAMED(name) name##_float
#include "tables.h"
#include "sums.h"
#undef REAL
#undef NAMED

#define REAL double
#define NAMED(name) name##_double
#include "tables.h"
#include "sums.h"
#include "formulas.h"

#define GLUE static __attribute__((cold, noinline))

/* The arrays of one call. Each is borrowed from its arguments, or is a copy that `held` keeps. */
typedef struct { PyObject *held; int failed; Index first_axis; } Call;

GLUE void fail(Call *call, const char *text)
{
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, text);
    call->failed = 1;
}

/* Return the floats or doubles of an array, and their number. An input may have any layout. */
GLUE Array unpack(Call *call, PyObject *object, int is_output, Index *size)
{
    Array array = {0};
    Py_buffer view;
    *size = 0;
    if (call->failed || PyObject_GetBuffer(object, &view, is_output ? PyBUF_RECORDS : PyBUF_RECORDS_RO)) {
        fail(call, "not an array");
        return array;
    }
    const char kind = view.format[0];
    const int contiguous = PyBuffer_IsContiguous(&view, 'C');
    array = (Array){.floats = view.buf, .single = kind == 'f'};
    *size = view.len / view.itemsize;
    call->first_axis = view.ndim ? view.shape[0] : 1;
    PyBuffer_Release(&view);
    if ((kind != 'f' && kind != 'd') || (is_output && !contiguous))
        fail(call, "an array has the wrong type or layout");
    else if (!contiguous) {
        PyObject *copy = PyObject_CallMethod(object, "copy", NULL);
        if (!copy || PyList_Append(call->held, copy)) fail(call, "");
        else array = unpack(call, copy, 0, size);
        Py_XDECREF(copy);
    }
    return array;
}

/* Return memory that lasts as long as the call, aligned for vectors. */
GLUE void *reserve(Call *call, Index bytes)
{
    PyObject *block = call->failed ? NULL : PyByteArray_FromStringAndSize(NULL, bytes + 64);
    if (!block || PyList_Append(call->held, block)) fail(call, "");
    char *start = call->failed ? NULL : PyByteArray_AsString(block);
    Py_XDECREF(block);
    return (void *)(((size_t)start + 63) & ~(size_t)63);
}

GLUE Array shifted(Array a, Index entries)
{
    return (Array){.floats = a.floats + entries * (2 - a.single), .single = a.single};
}

GLUE PyObject *finish(Call *call, double value)
{
    Py_XDECREF(call->held);
    return call->failed ? NULL : PyFloat_FromDouble(value);
}

GLUE PyObject *py_along(PyObject *self, PyObject *arguments)
{
    PyObject *entries, *given, *result;
    Table t;
    Index after, size, out_size, unused;
    if (!PyArg_ParseTuple(arguments, "y#OnnnnOOn", &t.blocks, &t.count, &entries, &t.products,
                          &t.rows, &t.columns, &t.longest, &given, &result, &after))
        return NULL;
    Call call = {PyList_New(0)};
    const Array matrices = unpack(&call, entries, 0, &unused), a = unpack(&call, given, 0, &size);
    const Array out = unpack(&call, result, 1, &out_size);
    const Index bytes = 4 * t.longest * VECTOR_BYTES;
    void *tiles = reserve(&call, bytes);
    if (a.single != out.single || a.single != matrices.single || size * t.rows != out_size * t.columns)
        fail(&call, "the arrays do not fit the table");
    if (!call.failed && size) {
        t.entries = matrices.floats;
        t.count /= sizeof(Block);
        memset(tiles, 0, bytes);
        const Index before = size / (t.columns * after);
        if (a.single) along_float(&t, a.floats, out.floats, before, after, tiles);
        else along_double(&t, a.doubles, out.doubles, before, after, tiles);
    }
    return finish(&call, 0);
}

/* Append the products of one row of a term (x, factor, weights), and return where they end. */
GLUE Product *row_of(Call *call, PyObject *term, Index row, Index rows, Index points, Product *p)
{
    PyObject *given, *factor, *weights;
    Index size, count = 0, weighted = 0;
    Array w = {0}, matrix = {0};
    if (!PyArg_ParseTuple(term, "OOO", &given, &factor, &weights)) fail(call, "");
    if (call->failed) return p;
    const Array x = unpack(call, given, 0, &size);
    const Index columns = size / points;
    const int is_number = PyFloat_Check(factor) || PyLong_Check(factor);
    if (!is_number) matrix = unpack(call, factor, 0, &count);
    if (weights != Py_None) w = unpack(call, weights, 0, &weighted);
    const Index layers = MAX(weighted / points, 1), down = layers > 1 ? call->first_axis : 1;
    const Index across = layers / down, full = down == rows && across == columns;
    if (size % points || weighted % points || (down > 1 && down != rows)
        || (across > 1 && across != columns)
        || (is_number ? !full && columns != rows : count != rows * columns))
        fail(call, "a term does not fit the sum");
    for (Index j = 0; j < columns && !call->failed; j++) {
        const Index entry = row * columns + j, layer = row % down * across + j % across;
        const double f = is_number ? PyFloat_AsDouble(factor) * (full || j == row)
                         : matrix.single ? matrix.floats[entry] : matrix.doubles[entry];
        if (f) *p++ = (Product){shifted(x, j * points), shifted(w, layer * points), f};
    }
    return p;
}

GLUE PyObject *py_combine(PyObject *self, PyObject *arguments)
{
    PyObject *terms, *result;
    Index rows, size, most = 0, length;
    if (!PyArg_ParseTuple(arguments, "O!On", &PyList_Type, &terms, &result, &rows)) return NULL;
    Call call = {PyList_New(0)};
    const Array out = unpack(&call, result, 1, &size);
    if (!size) return finish(&call, 0);
    const Index points = size / rows, count = PyList_Size(terms);
    for (Index t = 0; t < count && !call.failed; t++) {
        PyObject *x = PyTuple_GetItem(PyList_GetItem(terms, t), 0);
        if (!x) fail(&call, "");
        unpack(&call, x, 0, &length);
        most += rows * (length / points);
    }
    Product *products = reserve(&call, most * sizeof(Product)), *p = products;
    Index *ends = reserve(&call, (rows + 1) * sizeof(Index));
    for (Index row = 0; row <= rows && !call.failed; row++) {
        ends[row] = p - products;
        for (Index t = 0; t < count && row < rows; t++)
            p = row_of(&call, PyList_GetItem(terms, t), row, rows, points, p);
    }
    int single = out.single;
    for (const Product *q = products; q < p; q++)
        single &= q->x.single && (!q->weights.floats || q->weights.single);
    if (call.failed) return finish(&call, 0);
    return finish(&call, (single ? combine_float : combine_double)(products, ends, &out, rows, points));
}

GLUE PyObject *py_evaluate(PyObject *self, PyObject *arguments)
{
    const Instruction *code;
    PyObject *constants, *pairs, *workspace, *callback;
    Index length, inputs, nodes, width, points, count, size;
    if (!PyArg_ParseTuple(arguments, "y#OO!nOnnnO", &code, &length, &constants, &PyList_Type, &pairs,
                          &inputs, &workspace, &nodes, &width, &points, &callback))
        return NULL;
    Call call = {PyList_New(0)};
    const Array given = unpack(&call, constants, 0, &count);
    double *numbers = reserve(&call, count * GROUP * sizeof(double));
    for (Index i = 0; i < count * GROUP && !call.failed; i++) numbers[i] = given.doubles[i / GROUP];
    const Array registers = unpack(&call, workspace, 1, &size);
    Port *ports = reserve(&call, PyList_Size(pairs) * sizeof(Port));
    for (Index i = 0; i < PyList_Size(pairs) && !call.failed; i++) {
        PyObject *array, *matrix;
        double less = 0;
        if (!PyArg_ParseTuple(PyList_GetItem(pairs, i), "OO|d", &array, &matrix, &less))
            fail(&call, "");
        const Array factors = unpack(&call, matrix, 0, &count);
        const Array values = unpack(&call, array, i >= inputs, &size);
        ports[i] = (Port){values, factors.doubles, count / nodes, less};
        if (factors.single || size * nodes != count * points) fail(&call, "an array does not fit");
    }
    length /= sizeof(Instruction);
    if (!call.failed)
        call.failed = !evaluate(code, length, numbers, ports, registers.doubles, nodes, width,
                                points, callback);
    return finish(&call, 0);
}

static PyMethodDef functions[] = {
    {"along", py_along, METH_VARARGS}, {"combine", py_combine, METH_VARARGS},
    {"evaluate", py_evaluate, METH_VARARGS}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "chavs_kernels", NULL, -1, functions};

PyMODINIT_FUNC PyInit_chavs_kernels(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module) PyModule_AddIntConstant(module, "VECTOR_BYTES", VECTOR_BYTES);
    return module;
}
