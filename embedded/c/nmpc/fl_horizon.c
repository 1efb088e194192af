/* The numbers along the horizon: set-points, weights and limits from the settings, and the guess to start from. */
#include "fl_structure.h"

#define NUDGE ((fl_real)1e-2) /* in typical sizes */

/* Sets what never changes. The rest of `s` must be zero. */
void fl_horizon_init(fl_solver *s)
{
    s->tolerance = FL_TOLERANCE;
    memcpy(s->begin.at, fl_begin, sizeof fl_begin);
    memcpy(s->span.at, fl_span, sizeof fl_span);
    fl_pad(&s->begin);
    fl_pad(&s->span);
    for (int b = 0; b < FL_BATCHES; b++)
        for (int point = 0; point < FL_POINTS; point++)
            for (int i = 0; i < FL_HELD; i++)
                s->sensitivity[b][FL_QUANTITY(point, FL_UNKNOWNS + i)][FL_STATES + i] = FL_ONE;
    for (int i = 0; i < FL_INPUTS; i++) {
        const int u = FL_STARTS + i;
        s->unit[i].at[u] = 1;
        for (int k = 0; k < FL_STAGES; k++)
            s->stage[k].transition[u].at[u] = s->stage[k].transposed[u].at[u] = 1;
    }
}

static fl_real look_up(fl_source source, int k, const fl_real *settings)
{
    return source.at < 0 ? source.fixed : settings[source.at + k * source.stride];
}

void fl_load(fl_track *track, fl_source source, const fl_real *settings)
{
    if (source.stride == 0) {
        fl_fill(track, look_up(source, 0, settings));
        return;
    }
    for (int k = 0; k < FL_STAGES; k++)
        track->at[k] = look_up(source, k, settings);
    fl_pad(track);
}

fl_real fl_within(fl_real value, const fl_limit_layout *layout, int k, const fl_real *settings)
{
    return fl_min(fl_max(value, look_up(layout->min[0], k, settings)), look_up(layout->max[0], k, settings));
}

static fl_mask applies(const fl_subject *subject, int b, int linked)
{
    return fl_stages_between(b, subject->from + (subject->linked && !linked), subject->to);
}

static fl_pack duration(const fl_solver *s, const fl_subject *subject, int b)
{
    return subject->quadrature > 0 ? subject->quadrature * s->span.batch[b] : FL_ONE;
}

static void load_term(fl_solver *s, int t, const fl_real *settings, fl_real bias, int linked)
{
    fl_term *term = &s->term[t];
    const fl_term_layout *layout = &fl_terms[t];
    const fl_subject *subject = &layout->subject;
    const fl_real per_scale = 1 / subject->scale, factor = 2 * subject->scale * subject->scale;
    fl_load(&term->target, layout->setpoint, settings);
    fl_load(&term->weight, layout->weight, settings);
    for (int b = 0; b < FL_BATCHES; b++) {
        const fl_pack weight = factor * duration(s, subject, b) * term->weight.batch[b];
        term->target.batch[b] = (term->target.batch[b] - bias) * per_scale;
        term->weight.batch[b] = fl_where(applies(subject, b, linked), weight, FL_ZERO);
    }
}

/* Returns whether the limit has any finite bound. */
static int load_limit(fl_solver *s, int r, const fl_real *settings, fl_real bias, int linked)
{
    fl_limit *limit = &s->limit[r];
    const fl_limit_layout *layout = &fl_limits[r];
    const fl_subject *subject = &layout->subject;
    const fl_real per_scale = 1 / subject->scale;
    const fl_real price = layout->soft * subject->scale * (layout->firmness == FL_QUADRATIC ? 2 * subject->scale : 1);
    fl_mask finite = FL_ZERO != 0;
    fl_load(&limit->lower, layout->min[0], settings);
    fl_load(&limit->upper, layout->max[0], settings);
    for (int k = 0; layout->min[1].stride && k < FL_STAGES; k++) {
        limit->upper.at[k] = fl_min(limit->upper.at[k], look_up(layout->max[1], k, settings));
        limit->lower.at[k] = fl_max(limit->lower.at[k], look_up(layout->min[1], k, settings));
        limit->lower.at[k] = fl_min(limit->lower.at[k], limit->upper.at[k]);
    }
    for (int b = 0; b < FL_BATCHES; b++) {
        const fl_mask on = applies(subject, b, linked);
        limit->lower.batch[b] = fl_where(on, (limit->lower.batch[b] - bias) * per_scale, fl_splat(-FL_INFINITY));
        limit->upper.batch[b] = fl_where(on, (limit->upper.batch[b] - bias) * per_scale, fl_splat(FL_INFINITY));
        limit->price.batch[b] = price * duration(s, subject, b);
        finite |= (limit->lower.batch[b] >= -FL_REAL_MAX) | (limit->upper.batch[b] <= FL_REAL_MAX);
    }
    return fl_any(finite);
}

/* `parameter` holds the biases. Unless the sample is `linked` to one before it, the first move is free. */
void fl_load_goals(fl_solver *s, const fl_real *settings, const fl_real *parameter, int linked)
{
    for (int t = 0; t < FL_TERMS; t++) {
        const int bias = fl_terms[t].subject.bias;
        load_term(s, t, settings, bias < 0 ? 0 : parameter[bias], linked);
    }
    s->lives = 0;
    for (int r = 0; r < FL_LIMITS; r++) {
        const int bias = fl_limits[r].subject.bias;
        if (load_limit(s, r, settings, bias < 0 ? 0 : parameter[bias], linked))
            s->live[s->lives++] = r;
    }
}

/* Only the leading stages that are one sample long have a successor that stands for the same stretch of time. */
void fl_shift_track(fl_track *track)
{
    memmove(track->at, track->at + 1, (FL_SHIFTED - 1) * sizeof(fl_real));
}

/* An input that may not move must equal its predecessor, because its steps will. */
void fl_hold_blocks(fl_solver *s)
{
    for (int i = 0; i < FL_INPUTS; i++) {
        fl_track *input = &s->value[FL_INPUT(i)];
        for (int k = 0; k < FL_STAGES; k++)
            if (!fl_may_move(k, i))
                input->at[k] = k > 0 ? input->at[k - 1] : s->first[FL_STARTS + i];
        fl_pad(input);
    }
}

/* Makes the last solution the guess for the next sample. Its last stage is repeated. */
void fl_shift(fl_solver *s)
{
    for (int point = 0; point < FL_POINTS; point++) {
        for (int i = 0; i < FL_UNKNOWNS; i++)
            fl_shift_track(&s->value[FL_QUANTITY(point, i)]);
        for (int i = 0; FL_CURVATURE_ENTRIES && i < FL_RESULTS; i++)
            fl_shift_track(&s->dual[point][i]);
    }
    for (int i = 0; i < FL_INPUTS; i++)
        fl_shift_track(&s->value[FL_INPUT(i)]);
    for (int n = 0; n < s->lives; n++) {
        fl_shift_track(&s->limit[s->live[n]].side);
        fl_shift_track(&s->limit[s->live[n]].multiplier);
    }
}

/* Where the user gave no guess, all stays as it is now. That is wrong, but the model can be evaluated there. */
void fl_guess(fl_solver *s)
{
    fl_real present[FL_UNKNOWNS];
    for (int i = 0; i < FL_UNKNOWNS; i++)
        fl_fill(&s->value[i], fl_first_guess[i]);
    fl_settle(s, present);
    for (int point = 0; point < FL_POINTS; point++)
        for (int i = 0; i < FL_UNKNOWNS; i++)
            fl_fill(&s->value[FL_QUANTITY(point, i)], present[i]);
    for (int i = 0; i < FL_INPUTS; i++)
        fl_fill(&s->value[FL_INPUT(i)], s->first[FL_STARTS + i]);
    for (int n = 0; n < FL_GUESSES; n++)
        for (int point = 0; point < FL_POINTS; point++) {
            memcpy(s->value[FL_QUANTITY(point, fl_guessed[n])].at, fl_guesses[n], sizeof fl_guesses[n]);
            fl_pad(&s->value[FL_QUANTITY(point, fl_guessed[n])]);
        }
    for (int r = 0; r < FL_LIMITS; r++) {
        fl_fill(&s->limit[r].side, 0);
        fl_fill(&s->limit[r].multiplier, 0);
    }
    memset(s->dual, 0, sizeof s->dual);
}

/* Moves the guess a little, and to the inside of its limits, as a model may have no slope where it rests: an empty
 * tank has none. */
void fl_nudge(fl_solver *s)
{
    for (int q = 0; q < FL_MOVES; q++)
        for (int b = 0; b < FL_BATCHES; b++)
            s->value[q].batch[b] += NUDGE;
    for (int n = 0; n < s->lives; n++) {
        const fl_limit *limit = &s->limit[s->live[n]];
        fl_track *value = &s->value[fl_limits[s->live[n]].subject.quantity];
        for (int k = 0; k < FL_STAGES; k++) {
            const fl_real inset = fl_min(NUDGE, (limit->upper.at[k] - limit->lower.at[k]) / 2);
            value->at[k] = fl_min(fl_max(value->at[k], limit->lower.at[k] + inset), limit->upper.at[k] - inset);
        }
        fl_pad(value);
    }
}
