/* Decide when a relation changes, and notice when it changes without end.
 *
 * A relation keeps its truth until its indicator is past zero by a narrow band, so that rounding errors cause no
 * events. An indicator of exactly zero is no rounding error, and there the strictness of the relation decides. */
#include "instance.h"

#define BAND 1e-11     /* relative to the magnitude of the relation's two sides */
#define CLEARANCE 1000 /* in bands: an indicator that gets this far from zero has truly left it */
#define MAX_CLOSE_CROSSINGS 100

/* self->chatter: the crossings in a row whose indicator never got clear; 1 + the last such relation; and 1 + a relation
 * that has crossed so twice and has just reset a state, else 0. */
enum { CLOSE_CROSSINGS, LAST_CROSSED, REBOUNDING };

INTERNAL double band_of(const Instance *self, int relation) {
    return BAND * self->v[self->model->relations[relation].magnitude];
}

/* How far the indicator can still move before the relation changes: negative once it has crossed. */
INTERNAL double margin_of(const Instance *self, int relation) {
    const Relation *r = &self->model->relations[relation];
    const double z = self->v[r->indicator], band = band_of(self, relation);
    const bool truth = self->v[r->truth] != 0;
    if (isnan(z)) return 1;
    if (isinf(z)) return truth == (z > 0) ? 1 : -1;
    if (z == 0 && truth == r->strict) return -2 * band;
    return (truth ? z : -z) + band;
}

INTERNAL bool any_crossed(const Instance *self) {
    for (int i = 0; i < self->model->n_watched; i++)
        if (margin_of(self, i) < 0) return true;
    return false;
}

/* Give the relations their present truth, `exactly` or with half the band. Return the origin of one that changed,
 * or NULL. */
INTERNAL const char *update_relations(Instance *self, bool exactly, bool one_only) {
    const char *changed = NULL;
    for (int i = 0; i < self->model->n_relations && !(one_only && changed); i++) {
        const Relation *r = &self->model->relations[i];
        const double z = self->v[r->indicator];
        const bool unsure = !exactly && i < self->model->n_watched && z != 0 && fabs(z) < band_of(self, i) / 2;
        const double truth = r->strict ? z > 0 : z >= 0;
        if (isnan(z) || unsure || truth == self->v[r->truth]) continue;
        self->v[r->truth] = truth;
        changed = r->origin;
    }
    return changed;
}

/* Note which indicators are clear of zero at the present point, which lies between events. */
INTERNAL bool watch_relations(Instance *self) {
    for (int i = 0; i < self->model->n_watched; i++) {
        if (margin_of(self, i) < CLEARANCE * band_of(self, i)) continue;
        self->away[i] = true;
        /* This is a ball whose bounces have become too small to resolve, and that is about to fall through the floor.
         */
        if (self->chatter[REBOUNDING] == i + 1)
            return fail(self,
                        "%s: chattering: the events of this condition came ever faster, and can no longer be told "
                        "apart. Add a mode in which the motion is at rest.",
                        self->model->relations[i].origin);
    }
    return true;
}

/* At the start of an event: fail if it is one of an endless row. */
INTERNAL bool count_crossing(Instance *self) {
    double *chatter = self->chatter;
    int close = -1;
    for (int i = 0; i < self->model->n_watched; i++) {
        const double margin = margin_of(self, i), band = band_of(self, i);
        if (margin >= band / 2) continue;
        if (self->away[i] != 0 || margin < -CLEARANCE * band) {
            chatter[CLOSE_CROSSINGS] = chatter[LAST_CROSSED] = chatter[REBOUNDING] = 0;
            return true;
        }
        close = i;
    }
    chatter[REBOUNDING] = chatter[LAST_CROSSED] == close + 1 ? close + 1 : 0;
    if (close < 0) return true;
    chatter[LAST_CROSSED] = close + 1;
    if (++chatter[CLOSE_CROSSINGS] <= MAX_CLOSE_CROSSINGS + 2 * self->model->n_watched) return true;
    return fail(self,
                "%s: chattering: this condition changed back and forth %d times with next to no time between. "
                "Give it hysteresis, or make the law continuous.",
                self->model->relations[close].origin, MAX_CLOSE_CROSSINGS);
}

/* At the end of an event. */
INTERNAL void restart_watch(Instance *self, bool states_reset) {
    if (!states_reset) self->chatter[REBOUNDING] = 0;
    for (int i = 0; i < self->model->n_watched; i++) {
        self->away[i] = margin_of(self, i) >= CLEARANCE * band_of(self, i);
        if (self->away[i] != 0 && self->chatter[REBOUNDING] == i + 1) self->chatter[REBOUNDING] = 0;
    }
}
