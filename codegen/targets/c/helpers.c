/*
 * What generated C calls beside libm. Each function stands after those that it calls.
 * Matrices lie row by row, and a result never overlaps an operand.
 */

/* b if a is NaN. */
static inline real minimum(real a, real b)
{
    return (a < b) ? a : b;
}

/* b if a is NaN. */
static inline real maximum(real a, real b)
{
    return (a > b) ? a : b;
}

static inline real sign(real x)
{
    return (x > (real)0) ? (real)1 : ((x < (real)0) ? (real)-1 : x);
}

/* How many of the rising xs are not above x. */
static inline int segment(real x, const real *xs, int n)
{
    int low = 0;
    int high = n;
    while (low < high) {
        const int middle = (low + high) / 2;
        if (x < xs[middle]) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return low;
}

/* Of the table's segment to the right of x, or the last at its end; zero past its ends. */
static inline real slope(real x, const real *xs, const real *ys, int n)
{
    const int k = (x == xs[n - 1]) ? (n - 1) : segment(x, xs, n);
    return ((k == 0) || (k == n)) ? (real)0 : ((ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]));
}

static inline real interpolate(real x, const real *xs, const real *ys, int n)
{
    const int k = segment(x, xs, n);
    real y = ys[0];
    if (k == n) {
        y = (x >= xs[n - 1]) ? ys[n - 1] : x; /* NaN stays NaN */
    } else if (k > 0) {
        y = (((ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1])) * (x - xs[k - 1])) + ys[k - 1];
    } else {
        /* before the table's start */
    }
    return y;
}

static inline real entry(real position, const real *table, int n)
{
    return table[((position > (real)0) && (position < (real)n)) ? (int)position : 0];
}

static real sum_of(const real *a, int count)
{
    real sum = a[0];
    for (int i = 1; i < count; i++) {
        sum += a[i];
    }
    return sum;
}

static real dot(const real *a, const real *b, int count)
{
    real sum = (real)0;
    for (int i = 0; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

static real largest_of(const real *a, int count)
{
    real largest = a[0];
    for (int i = 1; i < count; i++) {
        largest = maximum(largest, a[i]);
    }
    return largest;
}

static bool all_of(const real *truths, int count)
{
    bool all = true;
    for (int i = 0; i < count; i++) {
        all = all && (truths[i] != (real)0);
    }
    return all;
}

static bool any_of(const real *truths, int count)
{
    bool any = false;
    for (int i = 0; i < count; i++) {
        any = any || (truths[i] != (real)0);
    }
    return any;
}

/* Into a matrix of this width, from entries that lie so far apart down and across. */
static void copy_block(real *out, int width, const real *a, int down, int across, int rows,
                       int columns)
{
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < columns; j++) {
            out[(width * i) + j] = a[(down * i) + (across * j)];
        }
    }
}

/* The size is that of a. */
static void transpose(real *out, const real *a, int rows, int columns)
{
    copy_block(out, rows, a, 1, columns, columns, rows);
}

static void scatter(real *out, const real *a, const int *places, const int *origins, int count)
{
    for (int i = 0; i < count; i++) {
        out[places[i]] = a[origins[i]];
    }
}

static void mirror_lower(real *a, int n)
{
    for (int i = 1; i < n; i++) {
        for (int j = 0; j < i; j++) {
            a[(n * j) + i] = a[(n * i) + j];
        }
    }
}

static void mirror_upper(real *a, int n)
{
    for (int i = 1; i < n; i++) {
        for (int j = 0; j < i; j++) {
            a[(n * i) + j] = a[(n * j) + i];
        }
    }
}

/* out = a b */
static void multiply(real *out, const real *a, const real *b, int rows, int inner, int columns)
{
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < columns; j++) {
            real sum = (real)0;
            for (int k = 0; k < inner; k++) {
                sum += a[(inner * i) + k] * b[(columns * k) + j];
            }
            out[(columns * i) + j] = sum;
        }
    }
}

/* Likewise, where a holds only some terms of each row, and `used` their rows of b. */
static void multiply_sparse(real *out, const real *a, const real *b, const int *used, int rows,
                            int terms, int columns)
{
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < columns; j++) {
            real sum = (real)0;
            for (int k = terms * i; k < (terms * (i + 1)); k++) {
                sum += a[k] * b[(columns * used[k]) + j];
            }
            out[(columns * i) + j] = sum;
        }
    }
}

/* a = L D L', from its lower triangle: the unit triangle L, and the weights 1/D. */
/* No pivot falls below its floor, and an infinite one gets the weight zero. */
static void factor_ldl(real *L, real *weights, const real *a, const real *floors, int n)
{
    copy_block(L, n, a, n, 1, n, n);
    for (int j = 0; j < n; j++) {
        const real pivot = maximum(L[(n * j) + j], floors[j]);
        weights[j] = (pivot > (real)0) ? ((real)1 / pivot) : (real)0;
        for (int i = n - 1; i > j; i--) {
            const real multiple = L[(n * i) + j] * weights[j];
            for (int k = j + 1; k <= i; k++) {
                L[(n * i) + k] -= multiple * L[(n * k) + j];
            }
            L[(n * i) + j] = multiple;
            L[(n * j) + i] = (real)0;
        }
        L[(n * j) + j] = (real)1;
    }
}

/* L out = b, for a unit lower triangle L. */
static void solve_forward(real *out, const real *L, const real *b, int n, int columns)
{
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < columns; j++) {
            real rest = b[(columns * i) + j];
            for (int k = 0; k < i; k++) {
                rest -= L[(n * i) + k] * out[(columns * k) + j];
            }
            out[(columns * i) + j] = rest;
        }
    }
}

/* L' out = b, for a unit lower triangle L. */
static void solve_backward(real *out, const real *L, const real *b, int n, int columns)
{
    for (int i = n - 1; i >= 0; i--) {
        for (int j = 0; j < columns; j++) {
            real rest = b[(columns * i) + j];
            for (int k = n - 1; k > i; k--) {
                rest -= L[(n * k) + i] * out[(columns * k) + j];
            }
            out[(columns * i) + j] = rest;
        }
    }
}
