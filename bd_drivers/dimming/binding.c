/* The dimming kernels' Python binding. See _native.pyi. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <string.h>

#include "dimming.h"

#define MOST_ZONES 65536

static bool is_spread(double spread)
{
    return spread >= 0.1 && spread <= 10;
}

static bool take_picture(const Py_buffer *view, Picture *picture)
{
    if (view->itemsize != 1 || view->ndim != 3 || view->len == 0 || view->shape[2] > 4)
        return false;
    *picture = (Picture){view->buf,        view->shape[0],   view->shape[1],     view->strides[0],
                         view->strides[1], view->strides[2], (int)view->shape[2]};
    return true;
}

/* With a price, `first` gets the default rule's levels. Else it gets the peaks, and `second` the means. */
static PyObject *analyse(const Picture *picture, int rows, int columns, double *first, double *second, double spread,
                         double price, const Kernels *kernels)
{
    Cells cells;
    bool done = bd_plan_cells(&cells, picture, rows, columns);
    PyObject *thumbnail = done ? PyBytes_FromStringAndSize(NULL, (Py_ssize_t)cells.rows * cells.columns) : NULL;
    if (thumbnail) {
        uint8_t *bytes = (uint8_t *)PyBytes_AsString(thumbnail);
        Py_BEGIN_ALLOW_THREADS
        if ((done = bd_measure(kernels, picture, &cells, second))) {
            bd_thumbnail(&cells, bytes);
            if (price)
                done = bd_optimise(kernels, &cells, spread, price, first);
            else
                bd_zone_peaks(&cells, first);
        }
        Py_END_ALLOW_THREADS
    }
    bd_free_cells(&cells);
    if (done && thumbnail)
        return thumbnail;
    Py_XDECREF(thumbnail);
    return PyErr_NoMemory();
}

static PyObject *module_analyse(PyObject *module, PyObject *arguments)
{
    (void)module;
    PyObject *source, *thumbnail = NULL;
    Py_buffer view, results;
    int rows, columns, kernel = 0;
    double spread, price;
    Picture picture;
    if (!PyArg_ParseTuple(arguments, "Oiiw*dd|i", &source, &rows, &columns, &results, &spread, &price, &kernel))
        return NULL;
    if (PyObject_GetBuffer(source, &view, PyBUF_STRIDES) == 0) {
        long long zones = (long long)rows * columns, planes = zones > 0 ? results.len / (long long)sizeof(double) / zones : 0;
        double *first = results.buf;
        if (rows > 0 && zones <= MOST_ZONES && planes > 0 && is_spread(spread) && price >= 0 &&
            kernel >= 0 && bd_kernels(kernel) && take_picture(&view, &picture))
            thumbnail = analyse(&picture, rows, columns, first, planes > 1 ? first + zones : NULL, spread, price,
                                bd_kernels(kernel));
        else
            PyErr_SetString(PyExc_ValueError, "an argument is out of range");
        PyBuffer_Release(&view);
    }
    PyBuffer_Release(&results);
    return thumbnail;
}

static PyObject *module_smooth(PyObject *module, PyObject *arguments)
{
    (void)module;
    Py_buffer state, frame;
    const uint8_t *before, *after;
    Py_ssize_t before_size, after_size;
    int columns;
    double spread, elapsed;
    if (!PyArg_ParseTuple(arguments, "w*w*iddy#y#", &state, &frame, &columns, &spread, &elapsed, &before, &before_size,
                          &after, &after_size))
        return NULL;
    Py_ssize_t zones = frame.len / (Py_ssize_t)sizeof(double);
    double *levels = state.buf, *goals = levels + zones;
    if (state.len != 2 * frame.len || columns < 1 || zones < columns || zones > MOST_ZONES || !is_spread(spread))
        PyErr_SetString(PyExc_ValueError, "an argument is out of range");
    else if (elapsed < 0 || before_size != after_size || bd_is_cut(before, after, after_size))
        memcpy(levels, memcpy(goals, frame.buf, (size_t)frame.len), (size_t)frame.len);
    else if (bd_smooth(levels, goals, frame.buf, (int)(zones / columns), columns, spread, elapsed))
        memcpy(frame.buf, levels, (size_t)frame.len);
    else
        PyErr_NoMemory();
    PyBuffer_Release(&state);
    PyBuffer_Release(&frame);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *module_kernel_names(PyObject *module, PyObject *unused)
{
    (void)module, (void)unused;
    return bd_kernels(1) ? Py_BuildValue("[ss]", bd_kernels(0)->name, bd_kernels(1)->name)
                         : Py_BuildValue("[s]", bd_kernels(0)->name);
}

static PyMethodDef methods[] = {
    {"analyse", module_analyse, METH_VARARGS, NULL},
    {"smooth", module_smooth, METH_VARARGS, NULL},
    {"kernel_names", module_kernel_names, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    return PyModule_Create(&definition);
}
