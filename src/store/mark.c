#include "store/mark.h"

mark_observer_fn *mark_observer;
