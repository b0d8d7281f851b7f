/* Thermal ratings: the current or apparent power at one end of a line or one winding of a
 * transformer. With V the voltage across the rated terminals and y the element's own shunt there,
 *
 *     I = y V + sum over the coils there of +-conj(ratio) I_row,        S = V conj(I). */
#include "common/grid/solver.h"

static gp_phasor shunt_a_per_kv(const Gp__Feeder__Rating *spec)
{
    return 1000 * gp_complex(spec->g_siemens, spec->b_siemens);
}

static gp_leg rated_terminals(const gp_flow *flow, const gp_rating_wiring *rating)
{
    const int *state_index_of = flow->network->state_index_of;
    return (gp_leg){ state_index_of[rating->spec->from], state_index_of[rating->spec->to], 0 };
}

static gp_phasor coil_factor(const gp_flow *flow, gp_signed_coil term)
{
    return term.sign * conj(gp_network_ratio(flow->network, term.coil));
}

static gp_phasor entering_a(const gp_flow *flow, const gp_rating_wiring *rating, gp_phasor kv)
{
    gp_phasor current = gp_times(shunt_a_per_kv(rating->spec), kv);

    for (size_t i = 0; i < rating->coil_count; i++) {
        const gp_signed_coil term = rating->coils[i];
        const gp_row row = gp_network_row(flow->network, rating->element, term.coil->row);
        current += gp_times(coil_factor(flow, term), gp_row_current(&flow->state, row));
    }
    return current;
}

/* A balanced feeder has line-to-line voltages and the power of all three phases, so its currents
 * are sqrt(3) times those of a phase. */
static double pct_per_unit(const gp_flow *flow, const Gp__Feeder__Rating *spec)
{
    if (spec->kva > 0)
        return 100 / spec->kva;
    return 100 / (spec->amperes * (flow->feeder->circuit->balanced ? GP_SQRT3 : 1));
}

double gp_flow_loading_pct(gp_flow *flow, int index)
{
    const gp_rating_wiring *rating = &flow->feeder->ratings[index];
    const gp_leg terminals = rated_terminals(flow, rating);
    const gp_phasor kv = gp_leg_across(&terminals, flow->state.found);
    const double squared =
        gp_norm(entering_a(flow, rating, kv)) * (rating->spec->kva > 0 ? gp_norm(kv) : 1);

    return sqrt(squared) * pct_per_unit(flow, rating->spec);
}

/* A rating, laid out for reading them all in one pass. */
struct gp_rating_meter {
    gp_leg terminals; /* its `kva` is the shunt, in A per kV */
    double pct_per_unit;
    struct {
        int state_index;
        double factor;
    } terms[2]; /* of the current, from the tails' sums */
    bool is_power, is_simple;
};

static void lay_out_meters(gp_flow *flow)
{
    const gp_feeder *feeder = flow->feeder;

    flow->rating_meters = GP_ARENA_NEW(&flow->arena, struct gp_rating_meter, feeder->rating_count);
    flow->loading_pct = GP_ARENA_NEW(&flow->arena, double, feeder->rating_count);
    for (size_t r = 0; r < feeder->rating_count; r++) {
        const gp_rating_wiring *rating = &feeder->ratings[r];
        struct gp_rating_meter *meter = &flow->rating_meters[r];

        meter->terminals = rated_terminals(flow, rating);
        meter->terminals.kva = shunt_a_per_kv(rating->spec);
        meter->pct_per_unit = pct_per_unit(flow, rating->spec);
        meter->is_power = rating->spec->kva > 0;
        meter->is_simple = rating->coil_count <= GP_COUNT(meter->terms) &&
                           !gp_element_has_tap_changer(feeder->circuit->elements[rating->element]);
        for (size_t i = 0; meter->is_simple && i < rating->coil_count; i++) {
            const gp_signed_coil term = rating->coils[i];
            const gp_row row = gp_network_row(flow->network, rating->element, term.coil->row);
            meter->is_simple = row.ratio != 0;
            meter->terms[i].state_index = row.state_index;
            meter->terms[i].factor = -row.ratio * creal(coil_factor(flow, term));
        }
    }
}

const double *gp_flow_loadings_pct(gp_flow *flow)
{
    if (!flow->rating_meters)
        lay_out_meters(flow);
    for (size_t r = 0; !flow->are_loadings_fresh && r < flow->feeder->rating_count; r++) {
        const struct gp_rating_meter *meter = &flow->rating_meters[r];
        if (!meter->is_simple) {
            flow->loading_pct[r] = gp_flow_loading_pct(flow, (int)r);
            continue;
        }
        const gp_phasor kv = gp_leg_across(&meter->terminals, flow->state.found);
        gp_phasor current = gp_times(meter->terminals.kva, kv) +
                            meter->terms[0].factor * flow->state.given[meter->terms[0].state_index];
        if (meter->terms[1].state_index)
            current += meter->terms[1].factor * flow->state.given[meter->terms[1].state_index];
        flow->loading_pct[r] =
            sqrt(gp_norm(current) * (meter->is_power ? gp_norm(kv) : 1)) * meter->pct_per_unit;
    }
    flow->are_loadings_fresh = true;
    return flow->loading_pct;
}

void gp_rating_seed(gp_flow *flow, int index)
{
    const gp_rating_wiring *rating = &flow->feeder->ratings[index];
    const gp_leg terminals = rated_terminals(flow, rating);
    const gp_phasor kv = gp_leg_across(&terminals, flow->state.found);
    const gp_phasor current = entering_a(flow, rating, kv);
    const double size_kv = gp_magnitude(kv), size_a = gp_magnitude(current);
    const double scale = pct_per_unit(flow, rating->spec);
    const bool is_power = rating->spec->kva > 0;

    if (size_kv == 0)
        return;
    /* A magnitude has no derivative at zero. There, take that for active power going outwards. */
    const gp_phasor direction =
        size_a > 0 ? current / size_a : kv / (rating->is_at_far_end ? -size_kv : size_kv);
    const gp_phasor by_current = conj(direction) * scale * (is_power ? size_kv : 1);
    const gp_phasor by_kv = gp_times(by_current, shunt_a_per_kv(rating->spec)) +
                            (is_power ? conj(kv) * (scale * size_a / size_kv) : 0);

    flow->seed[terminals.from] += by_kv;
    flow->seed[terminals.to] -= by_kv;
    for (size_t i = 0; i < rating->coil_count; i++) {
        const gp_signed_coil term = rating->coils[i];
        gp_seed_row_current(flow, gp_network_row(flow->network, rating->element, term.coil->row),
                            gp_times(by_current, coil_factor(flow, term)));
    }
}
