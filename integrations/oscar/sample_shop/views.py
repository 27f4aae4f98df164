"""The lists of products. Oscar's own need a search engine, which so small a shop can do without."""

from typing import Any

from django.shortcuts import get_object_or_404
from django.views.generic import ListView
from oscar.core.loading import get_model


class Products(ListView):
    """All of them, or a category's."""

    context_object_name, paginate_by = "products", 20
    template_name = "oscar/catalogue/browse.html"

    def get_queryset(self) -> Any:
        products = get_model("catalogue", "Product").objects.browsable().order_by("title")
        if "pk" not in self.kwargs:
            self.extra_context = {"summary": "All products"}
            return products
        category = get_object_or_404(get_model("catalogue", "Category"), pk=self.kwargs["pk"])
        self.extra_context = {"summary": category.name, "category": category}
        return products.filter(categories__in=category.get_descendants_and_self())
