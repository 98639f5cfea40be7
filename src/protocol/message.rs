//! Making `http`'s messages from parts that are already valid, which needs no builder and cannot fail.

use http::{HeaderMap, HeaderName, Method, Request, Response, StatusCode, Uri};

use super::headers::header_map;

pub fn request<Body>(method: Method, uri: Uri, headers: HeaderMap, body: Body) -> Request<Body> {
    let mut request = Request::new(body);
    *request.method_mut() = method;
    *request.uri_mut() = uri;
    *request.headers_mut() = headers;
    request
}

pub fn response<Body>(status: StatusCode, headers: HeaderMap, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    response
}

pub fn bodiless<Body: Default, const N: usize>(status: StatusCode, headers: [(HeaderName, &str); N]) -> Response<Body> {
    response(status, header_map(headers), Body::default())
}
