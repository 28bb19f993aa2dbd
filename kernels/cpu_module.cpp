// The extension module: runs a kernel over buffers with the GIL released.
//
// It trusts the shapes, which backends/calls.py checks.
#include <Python.h>
#ifdef _MSC_VER
#include <intrin.h>
#endif

#include "cpu_table.h"
#include "frontier.h"

#define QUOTED(text) #text
#define TEXT_OF(macro) QUOTED(macro)

namespace {

constexpr int LEADING_ARGUMENTS = 3, MOST_ARGUMENTS = 23;

// Holds the buffers until the kernel has run.
class Arguments {
  public:
    Word words[MOST_ARGUMENTS];

    ~Arguments() {
        while (held) PyBuffer_Release(&views[--held]);
    }

    bool set(int position, PyObject* value) {
        if (PyLong_Check(value)) {
            words[position] = PyLong_AsSsize_t(value);
            return !PyErr_Occurred();
        }
        if (PyObject_GetBuffer(value, &views[held], PyBUF_C_CONTIGUOUS) < 0) return false;
        words[position] = reinterpret_cast<Word>(views[held++].buf);
        return true;
    }

    template <class T> T* array(int position) const { return reinterpret_cast<T*>(words[position]); }

  private:
    Py_buffer views[MOST_ARGUMENTS];
    int held = 0;
};

#if defined(HAS_X86_BUILDS) && defined(_MSC_VER)
bool cpu_reports(int leaf, int word, int bit) {
    int words[4];
    __cpuid(words, 0);
    if (words[0] < leaf) return false;
    __cpuidex(words, leaf, 0);
    return words[word] >> bit & 1;
}
bool has_sse41() { return cpu_reports(1, 2, 19); }
// The system must also save the wide registers.
bool has_avx2() { return cpu_reports(1, 2, 27) && (_xgetbv(0) & 6) == 6 && cpu_reports(7, 1, 5); }
#elif defined(HAS_X86_BUILDS)
bool has_sse41() { return __builtin_cpu_supports("sse4.1"); }
bool has_avx2() { return __builtin_cpu_supports("avx2"); }
#endif

struct InstructionSet {
    const char* name;
    const Kernel* kernels;
    bool runs_here;
};

// Fastest first.
const InstructionSet INSTRUCTION_SETS[] = {
#ifdef HAS_X86_BUILDS
    {"AVX2", AVX2_KERNELS, has_avx2()},
    {"SSE4.1", SSE41_KERNELS, has_sse41()},
#endif
    {"portable code", PORTABLE_KERNELS, true},
};

const Kernel* kernels_for(const char* name) {
    for (const InstructionSet& each : INSTRUCTION_SETS)
        if (each.runs_here && !strcmp(each.name, name)) return each.kernels;
    return nullptr;
}

PyObject* instruction_sets(PyObject*, PyObject*) {
    PyObject* names = PyList_New(0);
    for (const InstructionSet& each : INSTRUCTION_SETS) {
        if (!names || !each.runs_here) continue;
        PyObject* name = PyUnicode_FromString(each.name);
        if (!name || PyList_Append(names, name) < 0) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

constexpr char FRONTIERS[] = "gpucompat.frontiers";

void close_frontiers(PyObject* capsule) { delete static_cast<frontier::Frontiers*>(PyCapsule_GetPointer(capsule, FRONTIERS)); }

// Takes the members of frontier::Blocks. Its arrays must outlive the result.
PyObject* open_frontiers(PyObject*, PyObject* const* values, Py_ssize_t given) {
    using namespace frontier;
    if (given != 5) return PyErr_Format(PyExc_TypeError, "open_frontiers(limits, move_hashes, starts, best_nodes, outcomes)");
    Arguments arguments;
    for (int i = 0; i < given; ++i)
        if (!arguments.set(i, values[i])) return nullptr;
    const Blocks blocks = {*arguments.array<Limits>(0), arguments.array<Hash>(1), arguments.array<short>(2),
                           arguments.array<short>(3), arguments.array<Outcome>(4)};
    Frontiers* frontiers = new (std::nothrow) Frontiers(blocks);
    if (!frontiers) return PyErr_NoMemory();
    PyObject* capsule = PyCapsule_New(frontiers, FRONTIERS, close_frontiers);
    if (!capsule) delete frontiers;
    return capsule;
}

PyObject* advance_frontiers(PyObject*, PyObject* const* values, Py_ssize_t given) {
    using namespace frontier;
    if (given != 4) return PyErr_Format(PyExc_TypeError, "advance_frontiers(frontiers, answers, requests, nodes)");
    Frontiers* frontiers = static_cast<Frontiers*>(PyCapsule_GetPointer(values[0], FRONTIERS));
    if (!frontiers) return nullptr;
    Arguments arguments;
    for (int i = 1; i < given; ++i)
        if (!arguments.set(i, values[i])) return nullptr;
    long long count;
    Py_BEGIN_ALLOW_THREADS
    try {
        count = frontiers->advance(arguments.array<Answer>(1), arguments.array<Request>(2), arguments.array<short>(3));
    } catch (const std::bad_alloc&) {
        count = -1;
    }
    Py_END_ALLOW_THREADS
    return count < 0 ? PyErr_NoMemory() : PyLong_FromLongLong(count);
}

PyObject* launch(PyObject*, PyObject* const* values, Py_ssize_t given) {
    if (given < LEADING_ARGUMENTS) return PyErr_Format(PyExc_TypeError, "launch(name, instruction_set, count, *words)");
    const char* name = PyUnicode_AsUTF8AndSize(values[0], nullptr);
    const char* instruction_set = name ? PyUnicode_AsUTF8AndSize(values[1], nullptr) : nullptr;
    if (!instruction_set) return nullptr;
    const long long count = PyLong_AsLongLong(values[2]);
    if (PyErr_Occurred()) return nullptr;
    const Kernel* kernel = kernels_for(instruction_set);
    if (!kernel) return PyErr_Format(PyExc_ValueError, "this processor or build has no %s", instruction_set);
    while (kernel->name && strcmp(kernel->name, name)) ++kernel;
    if (!kernel->name || kernel->words != given - LEADING_ARGUMENTS)
        return PyErr_Format(PyExc_TypeError, "no kernel %s of %zd words", name, given - LEADING_ARGUMENTS);
    Arguments arguments;
    for (int i = 0; i < kernel->words; ++i)
        if (!arguments.set(i, values[LEADING_ARGUMENTS + i])) return nullptr;
    Py_BEGIN_ALLOW_THREADS
    kernel->run(count, arguments.words);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

int add_constants(PyObject* module) { return PyModule_AddStringConstant(module, "SOURCE_DIGEST", TEXT_OF(SOURCE_DIGEST)); }

PyMethodDef methods[] = {
    {"open_frontiers", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(open_frontiers)), METH_FASTCALL,
     "Begin the best-first searches of many blocks."},
    {"advance_frontiers", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(advance_frontiers)), METH_FASTCALL,
     "Take the answers to one round's requests, and give the next round's."},
    {"launch", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(launch)), METH_FASTCALL,
     "Run a kernel on items 0 to count - 1."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "Those that run here, fastest first."},
    {nullptr, nullptr, 0, nullptr},
};
PyModuleDef_Slot slots[] = {{Py_mod_exec, reinterpret_cast<void*>(add_constants)}, {0, nullptr}};
PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", nullptr, 0, methods, slots, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModuleDef_Init(&definition); }
