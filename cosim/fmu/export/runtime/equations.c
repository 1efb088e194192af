/* Run the sorted equations, and turn their partial derivatives into matrices. */
#include <stdlib.h>

#include "instance.h"

#define OWN_UNDERSHOOT 100      /* times the error allowed in a step */
#define FOREIGN_UNDERSHOOT 1e-3 /* of the nominal value, as the tolerance of an importer's solver is rarely told */

/* Run the blocks with done < level <= wanted. It goes on after a failure, since the relations may show a way out. */
static bool run_blocks(Instance *self, Program program, int done, int wanted) {
    bool solved = true;
    for (int i = program.first; i < program.first + program.blocks; i++) {
        const Block *block = &self->model->blocks[i];
        if ((int)block->level <= done || (int)block->level > wanted) continue;
        if (block->kind == ASSIGNMENTS)
            block->evaluate(self->v, NULL, true);
        else if (solved)
            solved = solve_loop(self, block, &self->matrices[i]);
    }
    return solved;
}

INTERNAL bool run_program(Instance *self, Program program) {
    forget_factors(self);
    mark_stale(self);
    return run_blocks(self, program, NOTHING, EVENTS);
}

/* Make v agree with time, states and inputs, up to `level`. */
INTERNAL bool evaluate(Instance *self, Level level) {
    State *state = self->state;
    if (state->fresh >= (int)level) return true;
    if (!run_blocks(self, self->model->equations, state->fresh, (int)level)) return false;
    state->fresh = (int)level;
    return true;
}

static bool blame_row(Instance *self, int row) {
    const Model *model = self->model;
    const int slot = model->target[row];
    fail(self, "%s: %s is %s", model->origin[row], model->name[slot], isnan(self->v[slot]) ? "undefined" : "infinite");
    for (int k = model->row_start[row]; k < model->row_start[row + 1] && k < model->row_start[row] + 6; k++) {
        const int column = model->column[k];
        add_reason(self, "%s %s = %.6g", k == model->row_start[row] ? " for" : ",", model->name[column],
                   self->v[column]);
    }
    add_reason(self, ". Look for a division by zero, an overflow, or a root or a logarithm of a negative number.");
    return false;
}

/* The first row of `program` that gave NaN or, if it is needed for the derivatives, infinity; else -1. */
static int first_undefined(const Instance *self, Program program) {
    for (int i = program.first; i < program.first + program.blocks; i++) {
        const Block *block = &self->model->blocks[i];
        for (int row = block->first; block->level != OUTPUTS && row < block->first + block->rows; row++) {
            const double value = self->v[self->model->target[row]];
            if (isnan(value) || (block->level == DYNAMICS && isinf(value))) return row;
        }
    }
    return -1;
}

INTERNAL bool rates_are_finite(Instance *self) {
    const Model *model = self->model;
    for (int i = 0; i < model->n_states; i++) {
        if (isfinite(rates_of(self)[i])) continue;
        int row = first_undefined(self, model->parameters);
        if (row < 0) row = first_undefined(self, model->equations);
        return row < 0 ? fail(self, "The derivative of %s is infinite.", model->name[SLOT_STATES + i])
                       : blame_row(self, row);
    }
    return true;
}

/* The level of an empty tank comes out a little below zero, where sqrt(level) is undefined. Raise such a state to zero:
 * `any` that is negative by no more than an integrator's error, or only those that have needed it before. */
INTERNAL bool floor_states(Instance *self, bool any) {
    double *x = states_of(self);
    bool raised = false;
    for (int i = 0; i < self->model->n_states; i++) {
        if (!(x[i] < 0) || !(any || self->floored[i] != 0)) continue;
        const double nominal = self->model->nominal[SLOT_STATES + i];
        if (-x[i] > (self->co_simulation ? OWN_UNDERSHOOT * error_scale(self, i, 0) : FOREIGN_UNDERSHOOT * nominal))
            continue;
        x[i] = 0;
        self->floored[i] = self->state->has_floored = raised = true;
    }
    if (raised) mark_stale(self);
    return raised;
}

INTERNAL bool evaluate_rates(Instance *self) {
    if (evaluate(self, DYNAMICS) && rates_are_finite(self)) return true;
    return floor_states(self, true) && evaluate(self, DYNAMICS) && rates_are_finite(self);
}

/* A slope that does not exist, such as that of sqrt(x) at 0, counts as 0. */
INTERNAL void differentiate(Instance *self, const Block *block, bool own_only) {
    Differentiate *routine = own_only ? block->differentiate_own : block->differentiate;
    const int *row_start = self->model->row_start + block->first;
    if (routine) routine(self->v, self->partials);
    for (int k = row_start[0]; k < row_start[block->rows]; k++)
        if (!isfinite(self->partials[k])) self->partials[k] = 0;
}

/* The pattern of the rows first <= row < first + n by their own targets. `position` is all -1, and is left so. */
static bool create_matrix(Matrix *matrix, const Model *model, int first, int n, const int *order, int *position,
                          const bool *residual) {
    const int most = model->row_start[first + n] - model->row_start[first] + n;
    Sparse *A = &matrix->lu;
    int used = 0;
    if (!sparse_create(A, n, most, order) || !(matrix->source = calloc((size_t)most + 1, sizeof(int)))) return false;
    for (int i = 0; i < n; i++) position[model->target[first + i]] = i;
    for (int i = 0; i < n; i++) {
        if (!residual[first + i]) {
            matrix->source[used] = -1;
            A->entries[used++].index = i;
        }
        for (int k = model->row_start[first + i]; k < model->row_start[first + i + 1]; k++) {
            if (position[model->column[k]] < 0) continue;
            matrix->source[used] = k;
            A->entries[used++].index = position[model->column[k]];
        }
        A->start[i + 1] = used;
    }
    /* A pivot in a full column would fill the whole matrix, so such columns count for less. */
    for (int k = 0; k < used; k++) A->weight[A->entries[k].index] += 1;
    for (int i = 0; i < n; i++) {
        A->weight[i] = model->nominal[model->target[first + i]] / larger(A->weight[i] * A->weight[i], 1);
        position[model->target[first + i]] = -1;
    }
    return true;
}

INTERNAL bool create_matrices(Instance *self) {
    const Model *model = self->model;
    int *position = malloc((size_t)model->n_slots * sizeof(int));
    bool *residual = calloc((size_t)model->n_rows + 1, sizeof(bool));
    Matrix *matrices = self->matrices = calloc((size_t)model->n_blocks + 1, sizeof(Matrix));
    bool made = position && residual && matrices;
    for (int slot = 0; made && slot < model->n_slots; slot++) position[slot] = -1;
    for (int i = 0; made && i < model->n_blocks; i++) {
        const Block *block = &model->blocks[i];
        if (block->kind == ASSIGNMENTS) continue;
        for (int k = 1; k <= block->residuals; k++) residual[block->first + block->rows - k] = true;
        made = create_matrix(&matrices[i], model, block->first, block->rows, model->loop_order + block->first, position,
                             residual);
    }
    if (made && self->co_simulation)
        made = create_matrix(&matrices[model->n_blocks], model, 0, model->n_step_rows, model->step_order, position,
                             residual);
    free(position);
    free(residual);
    return made;
}

INTERNAL void forget_factors(Instance *self) {
    for (int i = 0; i < self->model->n_blocks; i++) self->matrices[i].factorised = false;
    self->linearised = false;
}

INTERNAL bool factorise(const Instance *self, Matrix *matrix) {
    Sparse *A = &matrix->lu;
    const int n = A->start[A->n], *source = matrix->source;
    const double *partials = self->partials;
    Entry *entries = A->entries;
    for (int k = 0; k < n; k++) entries[k].value = source[k] < 0 ? 1 : -partials[source[k]];
    return matrix->factorised = sparse_factorise(A);
}
