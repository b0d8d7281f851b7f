/* A kept model is the estimator's bytes and then a BLAKE2b digest of them and their key. The key is
 * a digest of FORMAT and the whole lesson, so a model is never stale: it is just not asked for. */
#include "algorithms/aimd/estimator.h"

#include "algorithms/aimd/neural_net.h"
#include "common/base/numbers.h"
#include "common/math/cholesky.h"
#include "common/protocol/protobuf.h"
#include "common/protocol/uncertainty.h"

#include <math.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

/* Raise FORMAT with any change to the layout below, to the inputs or to how models are trained. */
enum { FORMAT = 2, DIGEST_BYTES = 16, INPUTS = GP_NEURAL_NET_INPUTS };
enum { EARLY_PARTS = 10, HOURS = 24 };
static const double HOURLY_SHARE = 0.9, LEAST_EXPLAINED = 0.5;
static const double RIDGE = 1e-6; /* keeps inputs that are constant or alike from being singular */
static const double PHASE_DEG = 120, SOURCE_SPREAD_PU = 0.02;

typedef struct {
    double mean, deviation;
} spread;

struct gp_estimator {
    uint64_t kind;
    double reference_deg;
    spread inputs[INPUTS], kva; /* both models work on standardised numbers */
    double slopes[INPUTS], offsets[HOURS];
    double cars_kva, cars_pu, error_kva;
    gp_neural_net network[]; /* one, for GP_BY_NETWORK */
};

gp_estimator_kind gp_aimd_estimator(const Gp__Settings *settings)
{
    if (gp_setting_is(settings, "control.aimd.variant", "paper"))
        return GP_BY_NETWORK;
    return gp_uncertainty_of(settings).hides_angles ? GP_FROM_VOLTAGE : GP_FROM_PHASOR;
}

gp_estimator_kind gp_droop_estimator(const Gp__Settings *settings)
{
    return gp_setting_on(settings, "control.droop.angle") &&
                   !gp_uncertainty_of(settings).hides_angles
               ? GP_FROM_PHASOR
               : GP_FROM_VOLTAGE;
}

gp_history_needs gp_estimator_needs(gp_estimator_kind kind)
{
    return (gp_history_needs){
        .voltage = true,
        .angle = kind != GP_FROM_VOLTAGE,
        .own_power = kind != GP_BY_NETWORK,
        .hour = kind == GP_BY_NETWORK,
        .minute = kind != GP_BY_NETWORK,
        .substation = true,
        .ramps_up = true,
        /* Having seen the source wander, the fit leans on the angle as far as the feeder allows. */
        .source_spread_pu = kind == GP_FROM_PHASOR ? SOURCE_SPREAD_PU : 0,
    };
}

bool gp_estimator_accepts(gp_estimator_kind kind, const Gp__History *history)
{
    const gp_history_needs needs = gp_estimator_needs(kind);
    const size_t count = history->n_vm_pu;

    return count > 0 && history->n_va_deg == (needs.angle ? count : 0) &&
           history->n_drawn_kw == (needs.own_power ? count : 0) &&
           history->n_hour == (needs.hour ? count : 0) &&
           (history->n_minute == count || history->n_minute == 0);
}

static size_t size_of(gp_estimator_kind kind)
{
    return sizeof(gp_estimator) + (kind == GP_BY_NETWORK ? sizeof(gp_neural_net) : 0);
}

static void find_inputs(const gp_estimator *self, gp_observation seen, double inputs[INPUTS])
{
    /* A three-phase meter shows its lowest phase, which may be another from moment to moment. */
    const double angle_deg =
        self->kind == GP_FROM_VOLTAGE ? 0 : remainder(seen.va_deg - self->reference_deg, PHASE_DEG);
    const bool is_papers = self->kind == GP_BY_NETWORK;

    inputs[0] = seen.vm_pu;
    /* The power through a reactance goes with V sin(angle), so this is the more nearly linear. */
    inputs[1] = is_papers ? angle_deg : angle_deg * seen.vm_pu;
    inputs[2] = is_papers ? seen.vm_pu * seen.vm_pu : seen.drawn_kw;
    inputs[3] = is_papers ? floor(seen.hour) : 0;
}

static double standardised(spread of, double value)
{
    return of.deviation > 0 ? (value - of.mean) / of.deviation : 0;
}

/* Standardises every `stride`th value in place. */
static spread standardise(double *values, size_t count, size_t stride)
{
    double sum = 0, squares = 0;

    for (size_t i = 0; i < count; i++)
        sum += values[i * stride];
    const double mean = sum / (double)count;
    for (size_t i = 0; i < count; i++)
        squares += (values[i * stride] - mean) * (values[i * stride] - mean);

    const double deviation = sqrt(squares / (double)count);
    const spread found = { mean, deviation > 1e-9 * fabs(mean) ? deviation : 0 };
    for (size_t i = 0; i < count; i++)
        values[i * stride] = standardised(found, values[i * stride]);
    return found;
}

static void fit_slopes(gp_examples examples, double slopes[INPUTS])
{
    double moments[INPUTS * INPUTS] = { 0 };

    for (size_t i = 0; i < examples.count; i++) {
        const double *inputs = examples.inputs + i * INPUTS;
        for (size_t row = 0; row < INPUTS; row++) {
            slopes[row] += inputs[row] * examples.outputs[i];
            for (size_t column = 0; column <= row; column++)
                moments[row * INPUTS + column] += inputs[row] * inputs[column];
        }
    }
    for (size_t row = 0; row < INPUTS; row++)
        moments[row * INPUTS + row] += RIDGE * (double)examples.count;
    if (gp_cholesky_factor(moments, INPUTS))
        gp_cholesky_solve(moments, INPUTS, slopes);
    else
        memset(slopes, 0, INPUTS * sizeof *slopes);
}

static gp_observation sample_of(const Gp__History *history, size_t i)
{
    return (gp_observation){ .vm_pu = history->vm_pu[i],
                             .va_deg = history->n_va_deg ? history->va_deg[i] : 0,
                             .drawn_kw = history->n_drawn_kw ? history->drawn_kw[i] : 0,
                             .hour = history->n_minute ? history->minute[i] % (60 * HOURS) / 60.0
                                     : history->n_hour ? history->hour[i]
                                                       : 0 };
}

/* Least squares errs towards the mean, by the share of the variance that it cannot explain. Under
 * control the night's load is far above the history's mean, and would be taken for less. */
static void undo_shrinking(gp_estimator *self, gp_examples examples)
{
    double explained = 0, total = 0;

    for (size_t i = 0; i < examples.count; i++) {
        explained +=
            examples.outputs[i] * gp_dot(self->slopes, examples.inputs + i * INPUTS, INPUTS);
        total += examples.outputs[i] * examples.outputs[i];
    }
    for (size_t k = 0; k < INPUTS && total > 0; k++)
        self->slopes[k] /= gp_max(explained / total, LEAST_EXPLAINED);
}

/* Houses and cars differ in power factor, so the same reading means another load at night than in
 * the evening. The slopes are fitted mostly to how samples of one hour differ, which is by the
 * cars, and each hour gets an offset. Overwrites the examples. */
static void fit_by_hour(gp_estimator *self, const Gp__History *history, double *inputs,
                        double *outputs)
{
    const size_t count = history->n_vm_pu;
    double sizes[HOURS] = { 0 }, means[HOURS][INPUTS + 1] = { 0 }; /* the last is the output's */

    for (size_t i = 0; i < count; i++) {
        const size_t hour = (size_t)sample_of(history, i).hour;
        sizes[hour]++;
        for (size_t k = 0; k <= INPUTS; k++)
            means[hour][k] +=
                ((k < INPUTS ? inputs[i * INPUTS + k] : outputs[i]) - means[hour][k]) / sizes[hour];
    }
    for (size_t i = 0; i < count; i++) {
        const double *mean = means[(size_t)sample_of(history, i).hour];
        for (size_t k = 0; k <= INPUTS; k++)
            *(k < INPUTS ? &inputs[i * INPUTS + k] : &outputs[i]) -= HOURLY_SHARE * mean[k];
    }
    fit_slopes((gp_examples){ count, inputs, outputs }, self->slopes);
    undo_shrinking(self, (gp_examples){ count, inputs, outputs });
    for (size_t hour = 0; hour < HOURS; hour++)
        self->offsets[hour] =
            sizes[hour] > 0 ? means[hour][INPUTS] - gp_dot(self->slopes, means[hour], INPUTS) : NAN;
}

/* Between those of the two nearest hours that the history has. */
static double offset_at(const gp_estimator *self, double hour)
{
    const size_t own = (size_t)hour % HOURS;
    const double from_middle = hour - floor(hour) - 0.5;
    const double other = self->offsets[(own + (from_middle < 0 ? HOURS - 1 : 1)) % HOURS];

    if (isnan(self->offsets[own]))
        return isnan(other) ? 0 : other;
    return self->offsets[own] +
           (isnan(other) ? 0 : fabs(from_middle) * (other - self->offsets[own]));
}

/* Few cars take part in the first days, so their peak is the base load's. Where the history is too
 * short for that, the peak's height above the mean stands in. */
static void measure_cars(gp_estimator *self, gp_training_set training)
{
    const size_t count = training.history->n_vm_pu;
    double peak_kva = 0, early_peak_kva = 0, moment = 0, squares = 0;

    for (size_t i = 0; i < count; i++) {
        const double kva = training.source_kva[i];
        const double error_kva = gp_estimator_kva(self, sample_of(training.history, i)) - kva;

        peak_kva = gp_max(peak_kva, kva);
        early_peak_kva = i <= count / EARLY_PARTS ? peak_kva : early_peak_kva;
        moment +=
            standardised(self->kva, kva) * (training.history->vm_pu[i] - self->inputs[0].mean);
        squares += error_kva * error_kva;
    }
    self->cars_kva = gp_max(peak_kva - early_peak_kva, (peak_kva - self->kva.mean) / 2);
    self->cars_pu =
        -moment / (double)count * standardised(self->kva, self->kva.mean + self->cars_kva);
    self->error_kva = sqrt(squares / (double)count);
}

static void train(gp_estimator *self, gp_training_set training, gp_post *post)
{
    const size_t count = training.history->n_vm_pu;
    double *inputs = GP_NEW(double, count *INPUTS), *outputs = GP_NEW(double, count);
    const gp_examples examples = { count, inputs, outputs };

    self->kind = training.kind;
    self->reference_deg = sample_of(training.history, 0).va_deg;
    for (size_t i = 0; i < count; i++) {
        find_inputs(self, sample_of(training.history, i), inputs + i * INPUTS);
        outputs[i] = training.source_kva[i];
    }
    for (size_t input = 0; input < INPUTS; input++)
        self->inputs[input] = standardise(inputs + input, count, INPUTS);
    self->kva = standardise(outputs, count, 1);
    if (training.kind == GP_BY_NETWORK)
        gp_neural_net_train(self->network, examples, training.seed, post);
    else
        fit_by_hour(self, training.history, inputs, outputs);
    measure_cars(self, training);
    free(inputs);
    free(outputs);
}

double gp_estimator_kva(const gp_estimator *estimator, gp_observation observation)
{
    double inputs[INPUTS];

    find_inputs(estimator, observation, inputs);
    for (size_t input = 0; input < INPUTS; input++)
        inputs[input] = standardised(estimator->inputs[input], inputs[input]);
    const double output =
        estimator->kind == GP_BY_NETWORK
            ? gp_neural_net_output(estimator->network, inputs)
            : gp_dot(estimator->slopes, inputs, INPUTS) + offset_at(estimator, observation.hour);
    return estimator->kva.mean + estimator->kva.deviation * output;
}

double gp_estimator_cars_kva(const gp_estimator *estimator)
{
    return estimator->cars_kva;
}

double gp_estimator_cars_pu(const gp_estimator *estimator)
{
    return estimator->cars_pu;
}

double gp_history_cars_pu(const Gp__History *history)
{
    double lowest_pu = INFINITY, early_lowest_pu = INFINITY, sum_pu = 0;

    for (size_t i = 0; i < history->n_vm_pu; i++) {
        lowest_pu = gp_min(lowest_pu, history->vm_pu[i]);
        early_lowest_pu = i <= history->n_vm_pu / EARLY_PARTS ? lowest_pu : early_lowest_pu;
        sum_pu += history->vm_pu[i];
    }
    return gp_max(early_lowest_pu - lowest_pu, (sum_pu / (double)history->n_vm_pu - lowest_pu) / 2);
}

double gp_estimator_error_kva(const gp_estimator *estimator)
{
    return estimator->error_kva;
}

typedef struct {
    unsigned char bytes[DIGEST_BYTES];
    char text[2 * DIGEST_BYTES + 1];
} model_key;

static model_key key_of(gp_training_set training)
{
    /* In the machine's own byte order, as the model is. */
    const uint64_t head[] = { FORMAT, training.kind, size_of(training.kind), training.seed };
    gp_buffer whole = { 0 };
    model_key key;

    gp_buffer_add(&whole, head, sizeof head);
    gp_buffer_add(&whole, training.source_kva, training.history->n_vm_pu * sizeof(float));
    gp_pack(&training.history->base, &whole);
    crypto_generichash(key.bytes, DIGEST_BYTES, (unsigned char *)whole.data, whole.length, NULL, 0);
    sodium_bin2hex(key.text, sizeof key.text, key.bytes, DIGEST_BYTES);
    gp_buffer_free(&whole);
    return key;
}

static void seal(const void *model, size_t size, const model_key *key, unsigned char *digest)
{
    crypto_generichash(digest, DIGEST_BYTES, model, size, key->bytes, DIGEST_BYTES);
}

static bool fetch(const gp_shelf *shelf, const model_key *key, gp_training_set training,
                  gp_estimator *self)
{
    const size_t size = size_of(training.kind);
    unsigned char digest[DIGEST_BYTES];
    gp_buffer kept = { 0 };
    bool is_whole = shelf->fetch(shelf, key->text, &kept) && kept.length == size + DIGEST_BYTES;

    if (is_whole) {
        seal(kept.data, size, key, digest);
        is_whole = memcmp(digest, kept.data + size, DIGEST_BYTES) == 0;
    }
    if (is_whole) {
        memcpy(self, kept.data, size);
        self->kind = training.kind; /* it says how much memory there is, so no file may set it */
    }
    gp_buffer_free(&kept);
    return is_whole;
}

static void keep(const gp_shelf *shelf, const model_key *key, const gp_estimator *self)
{
    const size_t size = size_of((gp_estimator_kind)self->kind);
    gp_buffer kept = { 0 };

    gp_buffer_add(&kept, self, size);
    seal(self, size, key, gp_buffer_extend(&kept, DIGEST_BYTES));
    shelf->keep(shelf, key->text, kept.data, kept.length);
    gp_buffer_free(&kept);
}

gp_estimator *gp_estimator_learn(gp_training_set training, const gp_shelf *shelf, gp_post *post,
                                 bool *was_kept)
{
    gp_estimator *self = gp_alloc(1, size_of(training.kind));
    const model_key key = shelf ? key_of(training) : (model_key){ 0 };

    *was_kept = shelf && fetch(shelf, &key, training, self);
    if (*was_kept)
        return self;
    train(self, training, post);
    if (shelf)
        keep(shelf, &key, self);
    return self;
}
