/*
 * The functions of FMI 2.0 for co-simulation. A step that begins at a sample's time takes that
 * sample from the inputs, and the outputs then hold its diagnosis.
 *
 * The standard's types are spelt out, so that this builds without its headers.
 */
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#if defined(_WIN32)
#define EXPORT __declspec(dllexport)
#elif defined(__GNUC__)
#define EXPORT __attribute__((visibility("default")))
#else
#define EXPORT
#endif

#ifdef FMI2_FUNCTION_PREFIX
#define JOINED(a, b) a##b
#define PREFIXED(a, b) JOINED(a, b)
#define FMI(name) PREFIXED(FMI2_FUNCTION_PREFIX, fmi2##name)
#else
#define FMI(name) fmi2##name
#endif

enum { STEP_OK = 0, STEP_DISCARD = 2, STEP_ERROR = 3, CO_SIMULATION = 1 };
typedef unsigned int reference;

typedef struct {
    void (*log)(void *host, const char *name, int status, const char *category, const char *format,
                ...);
    void *(*allocate)(size_t count, size_t size);
    void (*release)(void *memory);
    void (*step_finished)(void *host, int status);
    void *host;
} callbacks;

typedef struct {
    observer_type observer;
    double signals[SIGNALS]; /* u, then y */
    double start;
    double taken; /* samples so far */
} condition;

typedef struct {
    condition now;
    callbacks calls;
    char name[256];
} instance;

static int refuse(const instance *unit, const char *why)
{
    if (unit->calls.log != NULL) {
        unit->calls.log(unit->calls.host, unit->name, STEP_ERROR, "logStatusError", "%s", why);
    }
    return STEP_ERROR;
}

static int unknown_variable(const instance *unit)
{
    return refuse(unit, "No variable of that type has this reference, or it cannot be set.");
}

EXPORT const char *FMI(GetTypesPlatform)(void) { return "default"; }
EXPORT const char *FMI(GetVersion)(void) { return "2.0"; }

EXPORT int FMI(Reset)(instance *unit)
{
    OBSERVER(init)(&unit->now.observer);
    memcpy(unit->now.signals, first_signals, sizeof unit->now.signals);
    unit->now.start = 0;
    unit->now.taken = 0;
    return STEP_OK;
}

EXPORT void *FMI(Instantiate)(const char *name, int kind, const char *guid, const char *resources,
                              const callbacks *calls, int visible, int logging)
{
    instance *unit = NULL;
    (void)resources, (void)visible, (void)logging;
    if (calls != NULL && calls->allocate != NULL && calls->release != NULL) {
        unit = calls->allocate(1, sizeof *unit);
    }
    if (unit == NULL) {
        return NULL;
    }
    unit->calls = *calls;
    strncpy(unit->name, name != NULL ? name : "", sizeof unit->name - 1);
    unit->name[sizeof unit->name - 1] = 0;
    if (kind != CO_SIMULATION || guid == NULL || strcmp(guid, GUID) != 0) {
        refuse(unit, "This binary is for co-simulation, with its own modelDescription.xml.");
        calls->release(unit);
        return NULL;
    }
    FMI(Reset)(unit);
    return unit;
}

EXPORT void FMI(FreeInstance)(instance *unit)
{
    if (unit != NULL) {
        unit->calls.release(unit);
    }
}

EXPORT int FMI(SetupExperiment)(instance *unit, int has_tolerance, double tolerance, double start,
                                int has_stop, double stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    unit->now.start = start;
    return STEP_OK;
}

EXPORT int FMI(DoStep)(instance *unit, double time, double step, int is_final)
{
    condition *const now = &unit->now;
    const double due = now->start + now->taken * OBSERVER(SAMPLE_TIME);
    (void)is_final;
    /* Readings that were held over several samples would be taken for a fault. */
    if (step > 1.001 * OBSERVER(SAMPLE_TIME)) {
        return refuse(unit, "The communication step is longer than the monitor's sample time, "
                            SAMPLE_TIME_TEXT " s. Set it to that.");
    }
    if (step > 0 && time + step / 2 > due) {
        OBSERVER(step)(&now->observer, now->signals, &now->signals[OBSERVER(N_INPUTS)]);
        now->taken += 1;
    }
    return STEP_OK;
}

/* Real references run over the signals, the parameters and then the reports. */
EXPORT int FMI(GetReal)(instance *unit, const reference which[], size_t count, double values[])
{
    for (size_t k = 0; k < count; k++) {
        if (which[k] < SIGNALS) {
            values[k] = unit->now.signals[which[k]];
        } else if (!read_number(&unit->now.observer, which[k] - SIGNALS, &values[k])) {
            return unknown_variable(unit);
        }
    }
    return STEP_OK;
}

EXPORT int FMI(SetReal)(instance *unit, const reference which[], size_t count,
                        const double values[])
{
    for (size_t k = 0; k < count; k++) {
        if (which[k] < SIGNALS) {
            unit->now.signals[which[k]] = values[k];
        } else if (which[k] < SIGNALS + OBSERVER(N_PARAMETERS)) {
            unit->now.observer.parameters[which[k] - SIGNALS] = (OBSERVER(real_t))values[k];
            OBSERVER(apply_parameters)(&unit->now.observer);
        } else {
            return unknown_variable(unit);
        }
    }
    return STEP_OK;
}

EXPORT int FMI(GetInteger)(instance *unit, const reference which[], size_t count, int values[])
{
    for (size_t k = 0; k < count; k++) {
        if (which[k] > 1) {
            return unknown_variable(unit);
        }
        values[k] = which[k] == 0 ? unit->now.observer.status : unit->now.observer.likeliest;
    }
    return STEP_OK;
}

EXPORT int FMI(GetBoolean)(instance *unit, const reference which[], size_t count, int values[])
{
    const reference faults = OBSERVER(N_FAULTS);
    for (size_t k = 0; k < count; k++) {
        if (which[k] >= faults) {
            return unknown_variable(unit);
        }
        values[k] = unit->now.observer.candidates[which[k]];
    }
    return STEP_OK;
}

EXPORT int FMI(GetFMUstate)(instance *unit, condition **saved)
{
    if (*saved == NULL && (*saved = unit->calls.allocate(1, sizeof **saved)) == NULL) {
        return refuse(unit, "There is no memory for a copy of the state.");
    }
    **saved = unit->now;
    return STEP_OK;
}

EXPORT int FMI(SetFMUstate)(instance *unit, const condition *saved)
{
    unit->now = *saved;
    return STEP_OK;
}

EXPORT int FMI(FreeFMUstate)(instance *unit, condition **saved)
{
    unit->calls.release(*saved);
    *saved = NULL;
    return STEP_OK;
}

/* The standard asks for the rest, which have nothing to do here. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NO_VARIABLES(name, type) \
    EXPORT int FMI(name)(instance *unit, const reference which[], size_t count, type values[]) \
    { \
        return count == 0 ? STEP_OK : unknown_variable(unit); \
    }
#define NOT_OFFERED(name, ...) \
    EXPORT int FMI(name)(instance *unit, __VA_ARGS__) \
    { \
        return refuse(unit, "This FMU does not offer fmi2" #name "."); \
    }
#define NO_STATUS(name, type) \
    EXPORT int FMI(name)(instance *unit, int kind, type *value) { return STEP_DISCARD; }

EXPORT int FMI(SetDebugLogging)(instance *unit, int on, size_t count, const char *const kinds[])
{
    return STEP_OK;
}
EXPORT int FMI(EnterInitializationMode)(instance *unit) { return STEP_OK; }
EXPORT int FMI(ExitInitializationMode)(instance *unit) { return STEP_OK; }
EXPORT int FMI(Terminate)(instance *unit) { return STEP_OK; }
EXPORT int FMI(CancelStep)(instance *unit) { return refuse(unit, "No step is ever pending."); }
NO_VARIABLES(SetInteger, const int)
NO_VARIABLES(SetBoolean, const int)
NO_VARIABLES(SetString, const char *const)
NO_VARIABLES(GetString, const char *)
NOT_OFFERED(SerializedFMUstateSize, void *saved, size_t *size)
NOT_OFFERED(SerializeFMUstate, void *saved, char bytes[], size_t size)
NOT_OFFERED(DeSerializeFMUstate, const char bytes[], size_t size, void **saved)
NOT_OFFERED(GetDirectionalDerivative, const reference of[], size_t rows, const reference by[],
            size_t columns, const double direction[], double slopes[])
NOT_OFFERED(SetRealInputDerivatives, const reference which[], size_t count, const int orders[],
            const double values[])
NOT_OFFERED(GetRealOutputDerivatives, const reference which[], size_t count, const int orders[],
            double values[])
NO_STATUS(GetStatus, int)
NO_STATUS(GetRealStatus, double)
NO_STATUS(GetIntegerStatus, int)
NO_STATUS(GetBooleanStatus, int)
NO_STATUS(GetStringStatus, const char *)
