from django.apps import apps
from django.conf import settings
from django.conf.urls.static import static
from django.http import HttpRequest
from django.urls import include, path

urlpatterns = [
    path("bundling/", include("bundling_oscar.urls")),  # for bundling
    path("i18n/", include("django.conf.urls.i18n")),
    path("", include(apps.get_app_config("oscar").urls[0])),
    *static(settings.MEDIA_URL, document_root=settings.MEDIA_ROOT),
]


def consents(request: HttpRequest) -> bool:
    """A real shop would ask its consent banner."""
    return request.COOKIES.get("consent") != "no"
