/* Solve the initial equations. */
#include <string.h>

#include "instance.h"

#define SHORTEST_HOMOTOPY_STEP 1e-6
#define LONGEST_HOMOTOPY_STEP 0.1

/* Begin from the start values, whatever an earlier attempt has left in v. */
static bool load_start_values(Instance *self, double homotopy) {
    const Model *model = self->model;
    const double *defaults = generated_defaults();
    double *v = self->v;
    memcpy(v, self->start, (size_t)model->n_slots * sizeof(double));
    v[SLOT_INITIAL] = 1;
    v[SLOT_HOMOTOPY] = homotopy;
    if (!run_program(self, model->parameters) || !run_program(self, model->starts)) return false;
    /* Some importers set every variable to its default. That must not undo a start value that follows a parameter. */
    for (int slot = SLOT_STATES; slot < model->n_slots; slot++)
        if (self->start[slot] != defaults[slot] && !isnan(defaults[slot])) v[slot] = self->start[slot];
    for (const Memory *m = model->memories; m < model->memories + model->n_memories; m++) v[m->pre] = v[m->value];
    return true;
}

/* Follow the solution from the simplified equations to the actual ones. */
static bool follow_homotopy(Instance *self) {
    const size_t size = (size_t)self->model->n_slots * sizeof(double);
    double *v = self->v, step = LONGEST_HOMOTOPY_STEP;
    if (!load_start_values(self, 0) || !settle(self, self->model->initialisation)) return false;
    while (v[SLOT_HOMOTOPY] < 1 && step > SHORTEST_HOMOTOPY_STEP) {
        memcpy(self->checkpoint, v, size);
        v[SLOT_HOMOTOPY] = smaller(v[SLOT_HOMOTOPY] + step, 1);
        if (settle(self, self->model->initialisation)) {
            step = smaller(2 * step, LONGEST_HOMOTOPY_STEP);
        } else {
            memcpy(v, self->checkpoint, size);
            step /= 4;
        }
    }
    return v[SLOT_HOMOTOPY] == 1;
}

static bool states_are_finite(Instance *self) {
    for (int slot = SLOT_STATES; slot < SLOT_STATES + self->model->n_states; slot++)
        if (!isfinite(self->v[slot]))
            return fail(self,
                        "The initial value of %s is %g. Check the parameters and the initial equations that give it.",
                        self->model->name[slot], self->v[slot]);
    return true;
}

INTERNAL bool initialise(Instance *self) {
    const Model *model = self->model;
    /* The homotopy comes first, because its author may rely on it to choose among several solutions. */
    const bool solved = (model->has_homotopy && follow_homotopy(self)) ||
                        (load_start_values(self, 1) && settle(self, model->initialisation));
    if (!solved || !states_are_finite(self)) return false;
    /* The initial program holds only what the states, the discrete variables and the relations depend on. */
    forget_factors(self);
    return evaluate(self, OUTPUTS);
}
