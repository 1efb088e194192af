/* Directional derivatives, by the chain rule through the sorted rows. */
#include <string.h>

#include "instance.h"

#define DIFFERENCE_STEP 6e-6 /* the cube root of the rounding error, which suits central differences */

/* The change of a row's expression that `tangent` causes. */
INTERNAL double apply_row(const Instance *self, int row) {
    const Model *model = self->model;
    double sum = 0;
    for (int k = model->row_start[row]; k < model->row_start[row + 1]; k++)
        sum += self->partials[k] * self->tangent[model->column[k]];
    return sum;
}

/* Set `tangent` to the passing of time alone, with the states held. */
INTERNAL void seed_time(Instance *self) {
    memset(self->tangent, 0, (size_t)self->model->n_slots * sizeof(double));
    memcpy(self->tangent + first_input(self->model), self->slope, (size_t)self->model->n_inputs * sizeof(double));
    self->tangent[SLOT_TIME] = 1;
}

/* Carry `tangent` from time, states and inputs to all other variables, whose entries must be 0. */
static Status propagate(Instance *self) {
    const Model *model = self->model;
    const Status status = bring_up_to_date(self);
    if (status != STATUS_OK) return status;
    for (int i = model->equations.first; i < model->equations.first + model->equations.blocks; i++) {
        const Block *block = &model->blocks[i];
        const int *target = model->target + block->first;
        if (block->level == EVENTS) continue;
        if (!self->linearised) differentiate(self, block, false);
        if (block->kind == ASSIGNMENTS) {
            for (int k = 0; k < block->rows; k++) self->tangent[target[k]] = apply_row(self, block->first + k);
            continue;
        }
        if (!self->linearised && !factorise(self, &self->matrices[i]))
            return refuse(self, "%s: %s has no derivative here.", model->origin[block->first], model->name[target[0]]);
        for (int k = 0; k < block->rows; k++) self->newton[k] = apply_row(self, block->first + k);
        sparse_solve(&self->matrices[i].lu, self->newton);
        for (int k = 0; k < block->rows; k++) self->tangent[target[k]] = self->newton[k];
    }
    self->linearised = true;
    return STATUS_OK;
}

static Status read_tangent(Instance *self, const unsigned references[], size_t n, double result[]) {
    for (size_t i = 0; i < n; i++) {
        const Variable *variable = find_variable(self, references[i], REAL);
        if (!variable) return STATUS_ERROR;
        result[i] = variable->sign * self->tangent[variable->slot];
    }
    return STATUS_OK;
}

/* Add `weight` times the derivative by one known to `result`, by central differences. */
static Status add_difference(Instance *self, const unsigned unknowns[], size_t n, unsigned known, double weight,
                             double result[]) {
    const int slot = self->model->variables[known].slot;
    const double centre = self->v[slot];
    const double step = DIFFERENCE_STEP * (centre != 0 ? fabs(centre) : self->model->nominal[slot]);
    void *saved = NULL;
    Status status = save_state(self, &saved);
    for (int side = -1; side <= 1 && status == STATUS_OK; side += 2) {
        status = set_value(self, known, REAL, centre + side * step);
        for (size_t i = 0; i < n && status == STATUS_OK; i++) {
            double value;
            status = get_value(self, unknowns[i], REAL, &value);
            result[i] += weight * side * value / (2 * step);
        }
        restore_state(self, saved);
    }
    free_state(&saved);
    return status;
}

/* The generated partial derivatives are by time, states and inputs, and leave out the initial equations. */
static bool is_exact(const Instance *self, const Variable *known) {
    const Model *model = self->model;
    if (known->access == INPUT) return self->state->mode != INITIALISING || model->initialisation.blocks == 0;
    return known->slot == SLOT_TIME || (known->slot >= SLOT_STATES && known->slot < SLOT_STATES + model->n_states);
}

INTERNAL Status directional_derivative(Instance *self, const unsigned unknowns[], size_t n_unknowns,
                                       const unsigned knowns[], size_t n_knowns, const double seed[], double result[]) {
    if (!allowed(self, INITIALISING | RUNNING | TERMINATED, "GetDirectionalDerivative")) return STATUS_ERROR;
    memset(self->tangent, 0, (size_t)self->model->n_slots * sizeof(double));
    for (size_t i = 0; i < n_knowns; i++) {
        const Variable *known = find_variable(self, knowns[i], REAL);
        if (!known) return STATUS_ERROR;
        if (is_exact(self, known)) self->tangent[known->slot] += known->sign * seed[i];
    }
    Status status = propagate(self);
    if (status == STATUS_OK) status = read_tangent(self, unknowns, n_unknowns, result);
    for (size_t i = 0; i < n_knowns && status == STATUS_OK; i++)
        if (seed[i] != 0 && !is_exact(self, &self->model->variables[knowns[i]]))
            status = add_difference(self, unknowns, n_unknowns, knowns[i], seed[i], result);
    return status;
}

INTERNAL Status output_derivatives(Instance *self, const unsigned references[], size_t n, const int orders[],
                                   double result[]) {
    if (!allowed(self, STEP_MODE | TERMINATED, "GetOutputDerivatives")) return STATUS_ERROR;
    for (size_t i = 0; i < n; i++)
        if (orders[i] != 1) return refuse(self, "Only first derivatives of outputs are provided.");
    Status status = bring_up_to_date(self);
    seed_time(self);
    memcpy(self->tangent + SLOT_STATES, rates_of(self), (size_t)self->model->n_states * sizeof(double));
    if (status == STATUS_OK) status = propagate(self);
    return status == STATUS_OK ? read_tangent(self, references, n, result) : status;
}
