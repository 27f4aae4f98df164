from django import template

from bundling_oscar import service

register = template.Library()
register.simple_tag(service.address, name="bundling_address")
