#include "common/base/cholesky.h"

#include "common/base/numbers.h"

#include <math.h>

bool gp_cholesky_factor(double *matrix, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        double *row = matrix + i * n;
        for (size_t j = 0; j < i; j++)
            row[j] = (row[j] - gp_dot(row, matrix + j * n, j)) / matrix[j * n + j];
        const double pivot = row[i] - gp_dot(row, row, i);
        if (!(pivot > 0))
            return false;
        row[i] = sqrt(pivot);
    }
    return true;
}

void gp_cholesky_solve(const double *factor, size_t n, double *vector)
{
    for (size_t i = 0; i < n; i++)
        vector[i] = (vector[i] - gp_dot(factor + i * n, vector, i)) / factor[i * n + i];
    for (size_t i = n; i-- > 0;) {
        vector[i] /= factor[i * n + i];
        for (size_t j = 0; j < i; j++)
            vector[j] -= factor[i * n + j] * vector[i];
    }
}
