// The extension module: runs a kernel over buffers with the GIL released.
//
// It trusts the shapes, which backends/calls.py checks.
#include <Python.h>
#include <string.h>

#include "cpu_table.h"
#include "mincut.h"

#define QUOTED(text) #text
#define TEXT_OF(macro) QUOTED(macro)

namespace {

constexpr int LEADING_ARGUMENTS = 3, MOST_ARGUMENTS = 16;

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

  private:
    Py_buffer views[MOST_ARGUMENTS];
    int held = 0;
};

const Kernel* avx2_kernels() {
#ifdef HAS_AVX2_BUILD
    if (__builtin_cpu_supports("avx2")) return AVX2_KERNELS;
#endif
    return nullptr;
}

PyObject* launch(PyObject*, PyObject* const* values, Py_ssize_t given) {
    if (given < LEADING_ARGUMENTS) return PyErr_Format(PyExc_TypeError, "launch(name, avx2, count, *arguments)");
    const char* name = PyUnicode_AsUTF8AndSize(values[0], nullptr);
    if (!name) return nullptr;
    const long long count = PyLong_AsLongLong(values[2]);
    if (PyErr_Occurred()) return nullptr;
    const Kernel* kernel = values[1] == Py_True ? avx2_kernels() : PORTABLE_KERNELS;
    if (!kernel) return PyErr_Format(PyExc_ValueError, "this processor or build has no AVX2");
    while (kernel->name && strcmp(kernel->name, name)) ++kernel;
    if (!kernel->name || kernel->arity != given - LEADING_ARGUMENTS)
        return PyErr_Format(PyExc_TypeError, "no kernel %s of %zd arguments", name, given - LEADING_ARGUMENTS);
    Arguments arguments;
    for (int i = 0; i < kernel->arity; ++i)
        if (!arguments.set(i, values[LEADING_ARGUMENTS + i])) return nullptr;
    Py_BEGIN_ALLOW_THREADS
    kernel->run(count, arguments.words);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

PyObject* cut(PyObject*, PyObject* const* values, Py_ssize_t given) {
    if (given != 5) return PyErr_Format(PyExc_TypeError, "cut(width, gains, across, down, chosen)");
    Arguments arguments;
    for (int i = 0; i < given; ++i)
        if (!arguments.set(i, values[i])) return nullptr;
    const auto map = [&](int i) { return reinterpret_cast<const int*>(arguments.words[i]); };
    try {
        GridFlow(int(PyObject_Length(values[1])), int(arguments.words[0]), map(1), map(2), map(3))
            .cut(reinterpret_cast<unsigned char*>(arguments.words[4]));
    } catch (const std::bad_alloc&) {
        return PyErr_NoMemory();
    }
    Py_RETURN_NONE;
}

int add_constants(PyObject* module) {
    if (PyModule_AddObjectRef(module, "HAS_AVX2", avx2_kernels() ? Py_True : Py_False) < 0) return -1;
    return PyModule_AddStringConstant(module, "SOURCE_DIGEST", TEXT_OF(SOURCE_DIGEST));
}

PyMethodDef methods[] = {
    {"launch", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(launch)), METH_FASTCALL,
     "Run a kernel on items 0 to count - 1."},
    {"cut", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(cut)), METH_FASTCALL, "Mark a minimum cut."},
    {nullptr, nullptr, 0, nullptr},
};
PyModuleDef_Slot slots[] = {{Py_mod_exec, reinterpret_cast<void*>(add_constants)}, {0, nullptr}};
PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", nullptr, 0, methods, slots, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModuleDef_Init(&definition); }
