/* The memory of an instance: make it, reset it, save it and free it. */
#include "instance.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_TOLERANCE 1e-8
#define CHATTER_SIZE 3

typedef struct {
    double **array;
    int length;
} Allotment;

/* Give each array its part of `memory`, unless that is NULL, and return their total length. */
static size_t allot(const Allotment *parts, size_t n, double *memory) {
    size_t total = 0;
    for (size_t i = 0; i < n; i++) {
        if (memory) *parts[i].array = memory + total;
        total += (size_t)parts[i].length;
    }
    return total;
}

static bool allocate(Instance *self) {
    const Model *m = self->model;
    const int n_undone = m->n_slots + m->n_clocks + m->n_checks + m->n_watched + CHATTER_SIZE;
    const Allotment saved[] = {
        {&self->v, m->n_slots},         {&self->next_tick, m->n_clocks},
        {&self->warned, m->n_checks},   {&self->away, m->n_watched},
        {&self->chatter, CHATTER_SIZE}, {&self->undo, n_undone},
        {&self->start, m->n_slots},     {&self->slope, m->n_inputs},
        {&self->anchor, m->n_inputs},   {&self->dense, DENSE_TERMS * m->n_states},
        {&self->peak, m->n_states},     {&self->floored, m->n_states},
    };
    const Allotment scratch[] = {
        {&self->partials, m->row_start[m->n_rows]},
        {&self->tangent, m->n_slots},
        {&self->checkpoint, m->n_slots},
        {&self->newton, 5 * m->n_rows},
        {&self->stages, (MAX_STAGES + 3) * m->n_states},
        {&self->step_rows, 2 * m->n_step_rows},
        {&self->margins, 3 * m->n_watched},
    };
    const size_t n_saved = sizeof saved / sizeof *saved, n_scratch = sizeof scratch / sizeof *scratch;
    self->n_undone = (size_t)n_undone;
    self->state_size = sizeof(State) + allot(saved, n_saved, NULL) * sizeof(double);
    self->state = malloc(self->state_size);
    self->partials = calloc(allot(scratch, n_scratch, NULL), sizeof(double));
    if (!self->state || !self->partials) return false;
    allot(saved, n_saved, self->state->arrays);
    allot(scratch, n_scratch, self->partials);
    return create_matrices(self);
}

INTERNAL Instance *create_instance(const char *name, const char *token, bool co_simulation, bool logging,
                                   Logger *logger, void (*callback)(void), void *environment) {
    Instance *self = calloc(1, sizeof *self);
    if (!name) name = "";
    if (!self || !(self->name = malloc(strlen(name) + 1))) {
        free(self);
        return NULL;
    }
    strcpy(self->name, name);
    self->model = generated_model();
    self->co_simulation = co_simulation;
    self->log_events = logging;
    self->logger = logger;
    self->callback = callback;
    self->environment = environment;
    if (!token || strcmp(token, generated_token())) {
        refuse(self, "This binary does not belong to that modelDescription.xml: its token is %s.", generated_token());
    } else if (!allocate(self)) {
        refuse(self, "Out of memory.");
    } else {
        reset_instance(self);
        return self;
    }
    free_instance(self);
    return NULL;
}

INTERNAL void free_instance(Instance *self) {
    if (!self) return;
    for (int i = 0; self->matrices && i <= self->model->n_blocks; i++) {
        sparse_free(&self->matrices[i].lu);
        free(self->matrices[i].source);
    }
    free(self->matrices);
    free(self->partials);
    free(self->state);
    free(self->name);
    free(self);
}

INTERNAL Status reset_instance(Instance *self) {
    if (!self) return STATUS_ERROR;
    const size_t size = (size_t)self->model->n_slots * sizeof(double);
    State *state = memset(self->state, 0, self->state_size);
    memcpy(state->token, generated_token(), TOKEN_SIZE);
    state->mode = INSTANTIATED;
    state->tolerance = DEFAULT_TOLERANCE;
    state->stop_time = state->next_event = HUGE_VAL;
    memcpy(self->start, generated_defaults(), size);
    memcpy(self->v, self->start, size);
    forget_factors(self);
    return STATUS_OK;
}

static Status copy_state(Instance *self, const void *source, void **saved) {
    if (!saved) return refuse(self, "There is no place for the FMU state.");
    if (!*saved && !(*saved = malloc(self->state_size))) return refuse(self, "Out of memory.");
    memcpy(*saved, source, self->state_size);
    return STATUS_OK;
}

static bool is_own_state(const void *bytes) { return bytes && !memcmp(bytes, generated_token(), TOKEN_SIZE); }

INTERNAL Status save_state(Instance *self, void **saved) {
    return self ? copy_state(self, self->state, saved) : STATUS_ERROR;
}

INTERNAL Status restore_state(Instance *self, const void *saved) {
    if (!self || !is_own_state(saved)) return refuse(self, "That is not a state of this FMU.");
    memcpy(self->state, saved, self->state_size);
    forget_factors(self);
    return STATUS_OK;
}

INTERNAL Status free_state(void **saved) {
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return STATUS_OK;
}

INTERNAL Status serialise_state(Instance *self, const void *saved, void *bytes, size_t size) {
    if (!self || !is_own_state(saved)) return refuse(self, "That is not a state of this FMU.");
    if (!bytes || size < self->state_size)
        return refuse(self, "The FMU state needs %lu bytes.", (unsigned long)self->state_size);
    memcpy(bytes, saved, self->state_size);
    return STATUS_OK;
}

INTERNAL Status deserialise_state(Instance *self, const void *bytes, size_t size, void **saved) {
    if (!self || size != self->state_size || !is_own_state(bytes))
        return refuse(self, "Those bytes are not a state of this FMU.");
    /* The standard has this call make a new copy, so the importer may pass a pointer that it never initialised. */
    if (saved) *saved = NULL;
    return copy_state(self, bytes, saved);
}
