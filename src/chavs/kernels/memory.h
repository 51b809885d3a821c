/* Moving data: fetching it ahead of its use, and transposing small squares. */

/* So many pieces of memory are `left`, each two vectors long. A `share` is fetched at a time. */
typedef struct { const void *next; Index step, left, share; } Stream;

/* Ask for the next share of two streams, one read and one written. */
static inline void fetch(Stream *streams)
{
    UNROLLED for (Stream *s = streams; s < streams + 2; s++) {
        const Index count = MIN(s->share, s->left);
        const char *next = s->next;
        for (Index i = 0; i < count; i++, next += s->step)
            UNROLLED for (int byte = 2 * VECTOR_BYTES - 1; byte > 0; byte -= 64)
                __builtin_prefetch(next + byte, 0, 2);
        s->next = next, s->left -= count;
    }
}

#ifdef __clang__
#define PICK(Places, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(Places, a, b, ...) __builtin_shuffle(a, b, (Places){__VA_ARGS__})
#endif
#define IN(i) (*(const Row *)(in + i * in_step))
#define OUT(i) (*(Row *)(out + i * out_step))

static inline void transpose_square_float(const float *in, Index in_step, float *out, Index out_step)
{
    typedef float Row __attribute__((vector_size(16), aligned(4), may_alias));
    typedef int Places __attribute__((vector_size(16)));
    const Row a = PICK(Places, IN(0), IN(1), 0, 4, 1, 5), b = PICK(Places, IN(0), IN(1), 2, 6, 3, 7);
    const Row c = PICK(Places, IN(2), IN(3), 0, 4, 1, 5), d = PICK(Places, IN(2), IN(3), 2, 6, 3, 7);
    OUT(0) = PICK(Places, a, c, 0, 1, 4, 5), OUT(1) = PICK(Places, a, c, 2, 3, 6, 7);
    OUT(2) = PICK(Places, b, d, 0, 1, 4, 5), OUT(3) = PICK(Places, b, d, 2, 3, 6, 7);
}

static inline void transpose_square_double(const double *in, Index in_step, double *out, Index out_step)
{
    typedef double Row __attribute__((vector_size(16), aligned(8), may_alias));
    typedef long long Places __attribute__((vector_size(16)));
    const Row a = IN(0), b = IN(1);
    OUT(0) = PICK(Places, a, b, 0, 2), OUT(1) = PICK(Places, a, b, 1, 3);
}
