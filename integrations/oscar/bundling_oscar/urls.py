from django.urls import path

from bundling_oscar import views

app_name = "bundling"
urlpatterns = [
    path("offers", views.offers, name="offers"),
    path("add", views.add, name="add"),
]
