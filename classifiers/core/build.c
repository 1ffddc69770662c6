/* A build's options and errors. */
#include "core/build.h"

#include <sched.h>
#include <stdarg.h>
#include <stdio.h>

#include "core/machine.h"

enum {
	MAX_THREADS = 64
};

static unsigned usable_cpus(void)
{
	cpu_set_t cpus;

	return sched_getaffinity(0, sizeof cpus, &cpus) ? 1 : CPU_COUNT(&cpus);
}

bool build_begin(struct build *build, const struct weir_options *options, struct weir_error *error)
{
	*build = (struct build){.lock = PTHREAD_MUTEX_INITIALIZER, .error = error};
	if (options)
		build->options = *options;

	struct weir_options *own = &build->options;
	enum weir_isa best = weir_best_isa();

	if (!own->engine)
		own->engine = "auto";
	if (!own->threads)
		own->threads = usable_cpus();
	own->threads = MIN_OF(own->threads, MAX_THREADS);
	if (!own->max_memory)
		own->max_memory = weir_available_memory() / 2;
	if (own->isa == WEIR_ISA_BEST)
		own->isa = best;
	if (own->isa > best)
		return build_fail(build, "this CPU lacks %s",
				  own->isa == WEIR_ISA_AVX2 ? "AVX2" : "AVX-512");
	return true;
}

bool build_fail(struct build *build, const char *format, ...)
{
	va_list arguments;

	pthread_mutex_lock(&build->lock);
	if (!atomic_exchange_explicit(&build->failed, true, memory_order_relaxed) && build->error) {
		char *message = build->error->message;
		size_t size = sizeof build->error->message;
		int used = build->name ? snprintf(message, size, "%s: ", build->name) : 0;

		va_start(arguments, format);
		vsnprintf(message + used, size - used, format, arguments);
		va_end(arguments);
	}
	pthread_mutex_unlock(&build->lock);
	return false;
}

void build_warn(struct build *build, const char *format, ...)
{
	va_list arguments;
	char message[1024];

	if (!build->options.warn)
		return;
	va_start(arguments, format);
	vsnprintf(message, sizeof message, format, arguments);
	va_end(arguments);
	pthread_mutex_lock(&build->lock);
	build->options.warn(build->options.user, message);
	pthread_mutex_unlock(&build->lock);
}

bool build_alive(struct build *build)
{
	if (build->options.cancelled && build->options.cancelled(build->options.user))
		return build_fail(build, "the build was cancelled");
	return !atomic_load_explicit(&build->failed, memory_order_relaxed);
}
