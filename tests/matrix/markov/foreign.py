"""SciPy's objects as parts of a recipe: each shows as the Python that builds it."""

import scipy.sparse
import scipy.stats


class _Shown:
    def __repr__(self):
        return f"scipy.stats.{self.dist.name}({', '.join(map(repr, self.args))})"


class _Discrete(_Shown, type(scipy.stats.randint(0, 1))):
    pass


class _Continuous(_Shown, type(scipy.stats.expon())):
    pass


def law(name, *arguments):
    family = getattr(scipy.stats, name)
    return (_Discrete if isinstance(family, scipy.stats.rv_discrete) else _Continuous)(family, *arguments)


class _Sparse:
    def __repr__(self):
        return f"scipy.sparse.{type(self).__bases__[1].__name__}({self.toarray().tolist()})"

    # Recipes are compared part by part, where SciPy would compare entry by entry.
    __eq__, __hash__ = object.__eq__, object.__hash__


class Rows(_Sparse, scipy.sparse.csr_array):
    pass


class Columns(_Sparse, scipy.sparse.csc_matrix):
    pass


class Entries(_Sparse, scipy.sparse.coo_array):
    pass


SPARSE = (Rows, Columns, Entries)
